// The headers and libraries serve C++ as they are.
#include "two_solvers.c"
