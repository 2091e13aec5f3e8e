/* Counts the heap calls of all threads, by replacing glibc's functions. One file of a program may include it. */
#ifndef TESTS_HEAP_H
#define TESTS_HEAP_H

#include <errno.h>
#include <stdlib.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);
static int heap_counter;

static int heap_calls(void) { return __atomic_load_n(&heap_counter, __ATOMIC_RELAXED); }

static void *counted(void *block) {
    __atomic_add_fetch(&heap_counter, 1, __ATOMIC_RELAXED);
    return block;
}
void *malloc(size_t size) { return counted(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return counted(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return counted(__libc_realloc(block, size)); }
int posix_memalign(void **block, size_t alignment, size_t size) {
    *block = counted(__libc_memalign(alignment, size));
    return *block ? 0 : ENOMEM;
}

#endif
