// What a return value means, and where errors are printed.
#ifndef STAGEQP_QPOASES_MESSAGE_HANDLING_HPP
#define STAGEQP_QPOASES_MESSAGE_HANDLING_HPP

#include "ReturnValues.hpp"
#include "Types.hpp"

namespace qpOASES {

// The layer prints only why it has refused a problem, which counts as an error. It has no warnings and no notes.
class MessageHandling {
public:
    STAGEQP_TAGGED constexpr MessageHandling() {}

    STAGEQP_TAGGED VisibilityStatus getErrorVisibilityStatus() const { return errors_; }
    STAGEQP_TAGGED VisibilityStatus getWarningVisibilityStatus() const { return warnings_; }
    STAGEQP_TAGGED VisibilityStatus getInfoVisibilityStatus() const { return notes_; }
    STAGEQP_TAGGED FILE *getOutputFile() const { return file_ ? file_ : stderr; }
    STAGEQP_TAGGED void setErrorVisibilityStatus(VisibilityStatus status) { errors_ = status; }
    STAGEQP_TAGGED void setWarningVisibilityStatus(VisibilityStatus status) { warnings_ = status; }
    STAGEQP_TAGGED void setInfoVisibilityStatus(VisibilityStatus status) { notes_ = status; }
    STAGEQP_TAGGED void setOutputFile(FILE *file) { file_ = file; }

    STAGEQP_TAGGED returnValue reset() {
        *this = MessageHandling();
        return SUCCESSFUL_RETURN;
    }

    STAGEQP_TAGGED static const char *getErrorCodeMessage(returnValue code) {
        switch (code) {
        case SUCCESSFUL_RETURN:
            return "success";
        case RET_INDEX_OUT_OF_BOUNDS:
            return "an index is out of range";
        case RET_INVALID_ARGUMENTS:
            return "an array is missing, has the wrong size, or holds a value that is not finite";
        case RET_QPOBJECT_NOT_SETUP:
            return "the problem has no variables";
        case RET_INIT_FAILED:
        case RET_HOTSTART_FAILED:
            return "the solver has made no progress, or memory is short";
        case RET_INIT_FAILED_INFEASIBILITY:
        case RET_HOTSTART_STOPPED_INFEASIBILITY:
            return "the problem is infeasible";
        case RET_INIT_FAILED_UNBOUNDEDNESS:
        case RET_HOTSTART_STOPPED_UNBOUNDEDNESS:
            return "the problem is unbounded";
        case RET_SETUP_AUXILIARYQP_FAILED:
            return "a new matrix is missing";
        case RET_QP_NOT_SOLVED:
        case RET_HOTSTART_FAILED_AS_QP_NOT_INITIALISED:
            return "init has to be called first";
        case RET_MAX_NWSR_REACHED:
            return "the solve has run out of time or iterations";
        case RET_HESSIAN_INDEFINITE:
            return "the problem is not convex";
        default:
            return "a code that StageQP does not return";
        }
    }

private:
    VisibilityStatus errors_ = VS_VISIBLE;
    VisibilityStatus warnings_ = VS_VISIBLE;
    VisibilityStatus notes_ = VS_VISIBLE;
    FILE *file_ = nullptr;
};

STAGEQP_TAGGED inline MessageHandling *getGlobalMessageHandler() {
    static MessageHandling handler;
    return &handler;
}

} // namespace qpOASES

#endif
