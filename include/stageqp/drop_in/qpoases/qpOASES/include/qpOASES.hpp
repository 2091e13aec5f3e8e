// The header, by its path in a copy of qpOASES's source tree.
#include "../../qpOASES.hpp"
