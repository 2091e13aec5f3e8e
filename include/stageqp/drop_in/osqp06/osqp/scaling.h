/* osqp-eigen includes this header, and uses nothing in it. StageQP does not scale the data. */
#include "types.h"
