/* The C interface of OSQP 0.5, served by StageQP. It is that of 0.6, but for the call that sets up. */
#define STAGEQP_OSQP_05
#include "../../osqp06/osqp/osqp.h"
