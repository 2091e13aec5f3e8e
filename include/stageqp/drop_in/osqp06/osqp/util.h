/* The helpers of osqp.h. */
#ifndef UTIL_H
#define UTIL_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

const char *osqp_version(void);
/* To be freed with c_free. */
OSQPSettings *copy_settings(const OSQPSettings *settings);

#ifdef __cplusplus
}
#endif

#endif
