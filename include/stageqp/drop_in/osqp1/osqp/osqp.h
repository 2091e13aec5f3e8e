/* The C interface of OSQP 1.0, served by StageQP. docs/migrating.md lists the differences.
 *
 *     min x'Px/2 + q'x   subject to   l <= Ax <= u
 *
 * The headers beside this one have OSQP's file names, because programs include them by these. */
#ifndef OSQP_H
#define OSQP_H

#include "osqp_api_functions.h"

#endif
