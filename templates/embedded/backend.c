/* The embedded back end, from its linear algebra up to the functions of backend_interface.h. */

#include "constants.h"

#include "cost_to_go.c"
#include "riccati.c"
#include "newton_step.c"
#include "line_search.c"
#include "barrier.c"
#include "model_reuse.c"
#include "interior_point.c"
#include "strategy.c"
#include "real_time.c"
