// The header, where a package has moved it beside the others.
#include "../qpOASES.hpp"
