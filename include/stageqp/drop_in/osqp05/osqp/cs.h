#define STAGEQP_OSQP_05
#include "../../osqp06/osqp/cs.h"
