// qpOASES has this class in a file of its own.
#include "SubjectTo.hpp"
