/* The system's OpenCL library, with the fault that the variable FAULT names. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { GLOBAL_MEM_SIZE = 0x101f, DOUBLE_FP_CONFIG = 0x1032, OUT_OF_RESOURCES = -5 };

#define REAL(name) ((__typeof__(name) *)dlsym(dlopen("libOpenCL.so.1", RTLD_NOW), #name))

static int is(const char *fault) { return strcmp(getenv("FAULT"), fault) == 0; }

int clGetDeviceInfo(void *device, unsigned name, size_t size, void *value, size_t *needed) {
    int code = REAL(clGetDeviceInfo)(device, name, size, value, needed);
    if (value && name == DOUBLE_FP_CONFIG && is("no double precision")) {
        *(uint64_t *)value = 0;
    }
    if (value && name == GLOBAL_MEM_SIZE && is("too little device memory")) {
        *(uint64_t *)value = 2000;
    }
    return code;
}

int clBuildProgram(void *program, unsigned count, void *devices, const char *options, void *notify, void *data) {
    options = is("does not compile") ? "-Dcombine=1" : options;
    return REAL(clBuildProgram)(program, count, devices, options, notify, data);
}

int clEnqueueNDRangeKernel(void *queue, void *kernel, unsigned dimensions, void *offset, void *all, void *items,
                           unsigned waits, void *events, void *event) {
    static int launches;
    if (is("clEnqueueNDRangeKernel") && ++launches > atoi(getenv("GOOD_LAUNCHES"))) {
        return OUT_OF_RESOURCES;
    }
    return REAL(clEnqueueNDRangeKernel)(queue, kernel, dimensions, offset, all, items, waits, events, event);
}
