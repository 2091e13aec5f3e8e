// What QProblemB, QProblem and SQProblem share: all their data, and the calls that do not take a problem.
#ifndef STAGEQP_QPOASES_PROBLEM_HPP
#define STAGEQP_QPOASES_PROBLEM_HPP

#include "Matrices.hpp"
#include "Options.hpp"
#include "SubjectTo.hpp"

namespace qpOASES {
namespace stageqp_layer {

// A limit is active if its multiplier is over this. An interior-point solve leaves smaller ones on the others.
const real_t LEAST_ACTIVE_MULTIPLIER = 1e-9;

// Owns a state. A copy for which memory is short has none, like a problem before its init.
class OwnedState {
public:
    OwnedState() = default;
    OwnedState(const OwnedState &other) : state_(other.state_ ? stageqp_qpoases_copy(other.state_) : nullptr) {}
    OwnedState(OwnedState &&other) noexcept : state_(other.state_) { other.state_ = nullptr; }
    ~OwnedState() { stageqp_qpoases_free(state_); }

    OwnedState &operator=(OwnedState other) noexcept {
        stageqp_qpoases_state *const old = state_;
        state_ = other.state_;
        other.state_ = old;
        return *this;
    }

    bool make(int_t n, int_t m) {
        if (!state_)
            state_ = stageqp_qpoases_new(size_t(n), size_t(m));
        return state_ != nullptr;
    }

    stageqp_qpoases_state *get() const { return state_; }
    const stageqp_qpoases_state *operator->() const { return state_; }

private:
    stageqp_qpoases_state *state_ = nullptr;
};

class Problem {
public:
    returnValue reset() {
        is_initialised_ = false;
        has_fresh_type_ = false;
        return n_ > 0 ? SUCCESSFUL_RETURN : RET_QPOBJECT_NOT_SETUP;
    }

    returnValue getPrimalSolution(real_t *x) const { return x ? copy_out(x, &State::x, n_) : RET_INVALID_ARGUMENTS; }

    // The bounds' multipliers and then the constraints', positive at a lower limit.
    returnValue getDualSolution(real_t *y) const { return y ? copy_out(y, &State::y, n_ + m_) : RET_INVALID_ARGUMENTS; }

    real_t getObjVal() const { return isInitialised() && !isUnbounded() ? state_->objective : INFTY; }

    real_t getObjVal(const real_t *x) const {
        return isInitialised() ? stageqp_qpoases_objective(state_.get(), x) : INFTY;
    }

    BooleanType isInitialised() const { return BooleanType(is_initialised_ && state_.get()); }
    BooleanType isSolved() const { return has_ended(STAGEQP_QPOASES_SOLVED); }
    BooleanType isInfeasible() const { return has_ended(STAGEQP_QPOASES_INFEASIBLE); }
    BooleanType isUnbounded() const { return has_ended(STAGEQP_QPOASES_UNBOUNDED); }

    QProblemStatus getStatus() const {
        return isSolved() ? QPS_SOLVED : isInitialised() ? QPS_HOMOTOPYQPSOLVED : QPS_NOTINITIALISED;
    }

    int_t getNV() const { return n_; }
    int_t getNFX() const { return count_active(0, n_); }
    int_t getNFR() const { return n_ - getNFX(); }
    int_t getNFV() const { return count_equalities(0, n_); }
    int_t getNZ() const { return getMax(int_t(0), n_ - count_active(0, n_ + m_)); }

    // -1 at a lower limit, 1 at an upper one, and 0 elsewhere.
    returnValue getWorkingSet(real_t *sides) const { return report_sides(sides, 0, n_ + m_); }
    returnValue getWorkingSetBounds(real_t *sides) const { return report_sides(sides, 0, n_); }
    returnValue getWorkingSetConstraints(real_t *sides) const { return report_sides(sides, n_, m_); }
    returnValue getBounds(Bounds &bounds) const { return report_set(bounds, 0, n_); }

    HessianType getHessianType() const {
        if (declared_type_ != HST_UNKNOWN || !isInitialised())
            return declared_type_;
        return has_hessian_ ? HST_POSDEF : HST_ZERO;
    }

    returnValue setHessianType(HessianType type) {
        declared_type_ = type;
        has_fresh_type_ = true;
        return SUCCESSFUL_RETURN;
    }

    // The answer is always that of the problem as it was given.
    BooleanType usingRegularisation() const { return BT_FALSE; }

    Options getOptions() const { return options_; }
    PrintLevel getPrintLevel() const { return options_.printLevel; }
    returnValue printOptions() const { return options_.print(); }

    returnValue setOptions(const Options &options) {
        options_ = options;
        return SUCCESSFUL_RETURN;
    }

    returnValue setPrintLevel(PrintLevel level) {
        options_.printLevel = level;
        return SUCCESSFUL_RETURN;
    }

    uint_t getCount() const { return solves_; }

    returnValue resetCounter() {
        solves_ = 0;
        return SUCCESSFUL_RETURN;
    }

    returnValue printProperties() const {
        if (options_.printLevel != PL_NONE)
            printf("StageQP as qpOASES: %ld variables and %ld constraints, %s\n", long(n_), long(m_),
                   isSolved() ? "solved" : "not solved");
        return SUCCESSFUL_RETURN;
    }

protected:
    typedef stageqp_qpoases_call Call;
    typedef stageqp_qpoases_state State;

    Problem() = default;
    Problem(int_t n, int_t m, HessianType type) : n_(n > 0 ? n : 0), m_(m > 0 ? m : 0), declared_type_(type) {}

    int_t count_constraints() const { return m_; }

    // `iterations` is qpOASES's nWSR. It limits nothing, but is never raised.
    returnValue run(Call call, int_t &iterations) {
        const returnValue refusal = check_call(call);
        if (refusal != SUCCESSFUL_RETURN)
            return refuse(refusal, MessageHandling::getErrorCodeMessage(refusal));
        if (!state_.make(n_, m_))
            return refuse(RET_INIT_FAILED, "there is not enough memory");
        if (call.step != STAGEQP_QPOASES_NEW_VECTORS)
            choose_hessian(call);
        stageqp_qpoases_solve(state_.get(), &call);
        is_initialised_ = true;
        solves_++;
        if (state_->iterations < iterations)
            iterations = int_t(state_->iterations);
        const returnValue code = code_of(state_->outcome, call.step == STAGEQP_QPOASES_INIT);
        return state_->refusal ? refuse(code, state_->refusal) : code;
    }

    returnValue run(Call call, Matrix *H, Matrix *A, int_t &iterations) {
        call.H = H ? H->as_array(n_, n_) : nullptr;
        call.A = A ? A->as_array(m_, n_) : nullptr;
        if ((H && !call.H) || (A && m_ > 0 && !call.A))
            return refuse(RET_INVALID_ARGUMENTS, "a matrix has the wrong shape, or an index out of range");
        return run(call, iterations);
    }

    int_t count_active(int_t first, int_t count) const {
        int_t active = 0;
        for (int_t k = first; k < first + count; k++)
            active += side_of(k) != ST_INACTIVE;
        return active;
    }

    int_t count_equalities(int_t first, int_t count) const {
        int_t equalities = 0;
        for (int_t k = first; k < first + count; k++)
            equalities += type_of(k) == ST_EQUALITY;
        return equalities;
    }

    returnValue report_set(WorkingSet &set, int_t first, int_t count) const {
        set.init(count);
        for (int_t k = 0; k < count; k++) {
            set.setType(k, type_of(first + k));
            set.setStatus(k, side_of(first + k));
        }
        return n_ > 0 ? SUCCESSFUL_RETURN : RET_QPOBJECT_NOT_SETUP;
    }

private:
    BooleanType has_ended(stageqp_qpoases_outcome outcome) const {
        return BooleanType(isInitialised() && state_->outcome == outcome);
    }

    returnValue check_call(const Call &call) const {
        const bool lacks_rows = m_ > 0 && !call.A;
        if (n_ == 0)
            return RET_QPOBJECT_NOT_SETUP;
        if (call.step != STAGEQP_QPOASES_INIT && !isInitialised())
            return RET_HOTSTART_FAILED_AS_QP_NOT_INITIALISED;
        if (call.step == STAGEQP_QPOASES_NEW_MATRICES && (lacks_rows || (has_hessian_ && !call.H)))
            return RET_SETUP_AUXILIARYQP_FAILED;
        if (!call.g || (call.step == STAGEQP_QPOASES_INIT && lacks_rows))
            return RET_INVALID_ARGUMENTS;
        return SUCCESSFUL_RETURN;
    }

    // As in qpOASES, a zero or identity type overrides the H of the first init, and gives way to a later one.
    void choose_hessian(Call &call) {
        const bool is_implied = declared_type_ == HST_ZERO || declared_type_ == HST_IDENTITY;
        if (is_implied && has_fresh_type_ && call.step == STAGEQP_QPOASES_INIT)
            call.H = nullptr;
        if (is_implied && call.H)
            declared_type_ = HST_UNKNOWN;
        call.diagonal = declared_type_ == HST_IDENTITY ? 1 : 0;
        has_hessian_ = call.H != nullptr;
        has_fresh_type_ = false;
    }

    static returnValue code_of(stageqp_qpoases_outcome outcome, bool is_init) {
        switch (outcome) {
        case STAGEQP_QPOASES_SOLVED:
            return SUCCESSFUL_RETURN;
        case STAGEQP_QPOASES_INFEASIBLE:
            return is_init ? RET_INIT_FAILED_INFEASIBILITY : RET_HOTSTART_STOPPED_INFEASIBILITY;
        case STAGEQP_QPOASES_UNBOUNDED:
            return is_init ? RET_INIT_FAILED_UNBOUNDEDNESS : RET_HOTSTART_STOPPED_UNBOUNDEDNESS;
        case STAGEQP_QPOASES_CUT_SHORT:
            return RET_MAX_NWSR_REACHED;
        case STAGEQP_QPOASES_NOT_CONVEX:
            return RET_HESSIAN_INDEFINITE;
        case STAGEQP_QPOASES_NOT_FINITE:
            return RET_INVALID_ARGUMENTS;
        default:
            return is_init ? RET_INIT_FAILED : RET_HOTSTART_FAILED;
        }
    }

    returnValue refuse(returnValue code, const char *cause) const {
        const MessageHandling *messages = getGlobalMessageHandler();
        if (options_.printLevel != PL_NONE && messages->getErrorVisibilityStatus() == VS_VISIBLE)
            fprintf(messages->getOutputFile(), "StageQP as qpOASES: %s\n", cause);
        return code;
    }

    returnValue copy_out(real_t *to, double *State::*vector, int_t count) const {
        if (!isInitialised())
            return RET_QP_NOT_SOLVED;
        memcpy(to, state_.get()->*vector, size_t(count) * sizeof(real_t));
        return SUCCESSFUL_RETURN;
    }

    SubjectToType type_of(int_t k) const {
        if (!isInitialised())
            return ST_UNKNOWN;
        if (state_->lower[k] <= -INFTY && state_->upper[k] >= INFTY)
            return ST_UNBOUNDED;
        return state_->lower[k] < state_->upper[k] ? ST_BOUNDED : ST_EQUALITY;
    }

    SubjectToStatus side_of(int_t k) const {
        if (!isInitialised())
            return ST_INACTIVE;
        if (type_of(k) == ST_EQUALITY || state_->y[k] > LEAST_ACTIVE_MULTIPLIER)
            return ST_LOWER;
        return state_->y[k] < -LEAST_ACTIVE_MULTIPLIER ? ST_UPPER : ST_INACTIVE;
    }

    returnValue report_sides(real_t *sides, int_t first, int_t count) const {
        for (int_t k = 0; sides && k < count; k++)
            sides[k] = real_t(side_of(first + k));
        return sides ? SUCCESSFUL_RETURN : RET_INVALID_ARGUMENTS;
    }

    int_t n_ = 0;
    int_t m_ = 0;
    HessianType declared_type_ = HST_UNKNOWN;
    bool has_fresh_type_ = true;
    bool has_hessian_ = false;
    bool is_initialised_ = false;
    uint_t solves_ = 0;
    Options options_;
    OwnedState state_;
};

} // namespace stageqp_layer
} // namespace qpOASES

#endif
