// qpOASES has these constants in a file of their own.
#include "Types.hpp"
