#define STAGEQP_OSQP_05
#include "../../osqp06/osqp/glob_opts.h"
