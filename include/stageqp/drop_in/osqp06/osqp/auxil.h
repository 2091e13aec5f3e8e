/* Of OSQP's internal helpers, the one that has a meaning here. */
#ifndef AUXIL_H
#define AUXIL_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

void cold_start(OSQPWorkspace *work);

#ifdef __cplusplus
}
#endif

#endif
