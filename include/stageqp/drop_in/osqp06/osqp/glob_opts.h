/* The scalar types of osqp.h, and the names that its programs use for the C library. */
#ifndef GLOB_OPTS_H
#define GLOB_OPTS_H

#include "osqp_configure.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef long long c_int;
typedef double c_float;

#define c_calloc calloc
#define c_fmod fmod
#define c_free free
#define c_malloc malloc
#define c_print printf
#define c_realloc realloc
#define c_sqrt sqrt

#ifndef c_min
#define c_min(a, b) ((a) < (b) ? (a) : (b))
#endif
#ifndef c_max
#define c_max(a, b) ((a) > (b) ? (a) : (b))
#endif
#ifndef c_absval
#define c_absval(a) c_max(a, -(a))
#endif

#endif
