/* The build of OSQP that these headers stand for: its default one, without code generation or interrupts. */
#ifndef OSQP_CONFIGURE_H
#define OSQP_CONFIGURE_H

#if defined(OSQP_USE_FLOAT) || defined(OSQP_EMBEDDED_MODE)
#error "StageQP's osqp.h has neither single precision nor an embedded mode"
#endif

#ifndef OSQP_USE_LONG
#define OSQP_USE_LONG
#endif
#define OSQP_ALGEBRA_BUILTIN
#define OSQP_ENABLE_DERIVATIVES
#define OSQP_ENABLE_PRINTING
#define OSQP_ENABLE_PROFILING

#endif
