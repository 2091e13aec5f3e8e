/* The build of OSQP that these headers stand for: its default one, without interrupts. */
#ifndef OSQP_CONFIGURE_H
#define OSQP_CONFIGURE_H

#if defined(DFLOAT) || defined(EMBEDDED)
#error "StageQP's osqp.h has neither single precision nor an embedded mode"
#endif

#ifndef DLONG
#define DLONG
#endif
#ifndef PRINTING
#define PRINTING
#endif
#ifndef PROFILING
#define PROFILING
#endif

#endif
