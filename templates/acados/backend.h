/* The acados back end holds the embedded iteration too, which finishes what acados cannot. */

#include "../embedded/backend.h"
#include "bridge.h"
