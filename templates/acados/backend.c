/* The acados back end, from its linear algebra up to the functions of backend_interface.h. */

#include "constants.h"

#include "hand_over.c"
#include "fallback_matrices.c"
#include "quadratic_program.c"
#include "sqp.c"
#include "strategy.c"
