/* The name that OSQPCscMatrix_set_data had before the release of 1.0. */
#ifndef OSQP_API_UTILS_H
#define OSQP_API_UTILS_H

#include "osqp_api_functions.h"

#define csc_set_data OSQPCscMatrix_set_data

#endif
