// qpOASES's free functions.
#ifndef STAGEQP_QPOASES_UTILS_HPP
#define STAGEQP_QPOASES_UTILS_HPP

#include "MessageHandling.hpp"
#include "stageqp_layer.h"

namespace qpOASES {

// 0 is solved, 1 cut short, -2 infeasible, -3 unbounded, and -1 any other failure.
STAGEQP_TAGGED inline int_t getSimpleStatus(returnValue code, BooleanType prints = BT_FALSE) {
    if (prints)
        printf("StageQP as qpOASES: %s\n", MessageHandling::getErrorCodeMessage(code));
    if (code == RET_INIT_FAILED_INFEASIBILITY || code == RET_HOTSTART_STOPPED_INFEASIBILITY)
        return -2;
    if (code == RET_INIT_FAILED_UNBOUNDEDNESS || code == RET_HOTSTART_STOPPED_UNBOUNDEDNESS)
        return -3;
    return code == SUCCESSFUL_RETURN ? 0 : code == RET_MAX_NWSR_REACHED ? 1 : -1;
}

STAGEQP_TAGGED inline returnValue myPrintf(const char *text) {
    return text && fputs(text, stdout) >= 0 ? SUCCESSFUL_RETURN : RET_INVALID_ARGUMENTS;
}

// Seconds since an arbitrary moment.
STAGEQP_TAGGED inline real_t getCPUtime() { return stageqp_qpoases_seconds(); }

STAGEQP_TAGGED inline real_t getAbs(real_t x) { return fabs(x); }
STAGEQP_TAGGED inline real_t getSqrt(real_t x) { return sqrt(x); }
STAGEQP_TAGGED inline real_t getSign(real_t x) { return x >= 0 ? 1 : -1; }
STAGEQP_TAGGED inline int_t getMax(int_t x, int_t y) { return x > y ? x : y; }
STAGEQP_TAGGED inline int_t getMin(int_t x, int_t y) { return x < y ? x : y; }
STAGEQP_TAGGED inline real_t getMax(real_t x, real_t y) { return x > y ? x : y; }
STAGEQP_TAGGED inline real_t getMin(real_t x, real_t y) { return x < y ? x : y; }

STAGEQP_TAGGED inline BooleanType isZero(real_t x, real_t tolerance = ZERO) {
    return BooleanType(fabs(x) <= tolerance);
}

STAGEQP_TAGGED inline BooleanType isEqual(real_t x, real_t y, real_t tolerance = ZERO) {
    return isZero(x - y, tolerance);
}

} // namespace qpOASES

#endif
