/* What the drop-in layers share. Include it first: it asks for the system's clock. */
#ifndef DROP_IN_SUPPORT_H
#define DROP_IN_SUPPORT_H

#ifdef _WIN32
#include <windows.h>
#else
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif
#include <time.h>
#endif
#include <math.h>
#include <stageqp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static inline double seconds_now(void) {
#ifdef _WIN32
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

/* Neither peer's interface has a place for a message, and both print theirs. */
static inline void print_refusal(const char *peer, const char *cause) {
    fprintf(stderr, "StageQP as %s: %s\n", peer, cause);
}

/* Zeroed, and NULL only if memory is short. */
static inline void *new_array(size_t count, size_t size) { return calloc(count ? count : 1, size); }

static inline void fill(double *values, size_t count, double value) {
    for (size_t k = 0; k < count; k++)
        values[k] = value;
}

/* Does nothing if either array is absent. */
static inline void copy(double *to, const double *from, size_t count) {
    if (to && from)
        memmove(to, from, count * sizeof(double));
}

#endif
