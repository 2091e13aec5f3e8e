// All that the kernels know of OpenCL. The rest is the C that CUDA shares, so another prelude would serve that.
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#pragma OPENCL FP_CONTRACT OFF

typedef uint Index;
typedef ulong Offset;

#define KERNEL __kernel void
#define FUNCTION static inline
#define OUTLINED __attribute__((noinline))
#define GLOBAL __global
#define LOCAL __local

// A work item's number in its group, a group's number, and how many there are of each. ITEMS is a power of two.
#define ITEM ((Index)get_local_id(0))
#define ITEMS ((Index)get_local_size(0))
#define GROUP ((Index)get_group_id(0))
#define GROUPS ((Index)get_num_groups(0))
#define SYNC barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)

// WITH_SHARED follows a kernel's last parameter, and SHARED then points to its group's local memory.
#define WITH_SHARED , __local double *SHARED
