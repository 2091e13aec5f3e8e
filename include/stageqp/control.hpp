// Nonlinear optimal control by names; see docs/nonlinear-mpc.md. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_CONTROL_HPP
#define STAGEQP_CONTROL_HPP

#include "nlp.hpp"

#include <limits>
#include <string_view>
#include <utility>

namespace stageqp {

using Names = std::vector<std::string>;

namespace detail {

// Where a name's number lies: among a stage's variables, its parameters, or the globals.
struct Slot {
    enum Kind { state, input, parameter, global, unknown } kind;
    std::size_t index;
};

class Directory {
public:
    Directory(Names states, Names inputs, Names parameters, Names globals)
        : lists_{std::move(states), std::move(inputs), std::move(parameters), std::move(globals)} {}

    std::size_t count(Slot::Kind kind) const { return lists_[kind].size(); }
    const std::string &state(std::size_t index) const { return lists_[Slot::state][index]; }
    Slot find(std::string_view name) const {
        for (Slot::Kind kind : {Slot::state, Slot::input, Slot::parameter, Slot::global})
            for (std::size_t k = 0; k < count(kind); ++k)
                if (lists_[kind][k] == name)
                    return {kind, k + (kind == Slot::input ? count(Slot::state) : 0)};
        return {Slot::unknown, 0};
    }
    // A name that is given twice, if there is one.
    const std::string *repeated() const {
        std::vector<const std::string *> seen;
        for (const Names &list : lists_)
            for (const std::string &name : list) {
                for (const std::string *other : seen)
                    if (*other == name)
                        return other;
                seen.push_back(&name);
            }
        return nullptr;
    }

private:
    Names lists_[4];
};

inline std::string quoted(std::string_view name) { return '"' + std::string(name) + '"'; }

} // namespace detail

// An optimal-control problem over stages 0 to horizon. Parameters are data that may differ from stage to stage, and
// globals are unknowns that all stages share, such as a free duration. model() gives the rest of the interface.
class ControlProblem : public detail::Checked {
public:
    ControlProblem(int32_t horizon, const Names &states, const Names &inputs, const Names &parameters = {},
                   const Names &globals = {})
        : horizon_(horizon), names_(states, inputs, parameters, globals),
          model_(horizon, static_cast<int32_t>(states.size() + inputs.size()), static_cast<int32_t>(globals.size()),
                 static_cast<int32_t>(parameters.size())) {
        if (const std::string *name = names_.repeated())
            fail(STAGEQP_ERROR_INVALID_VALUE, "the name " + detail::quoted(*name) + " is given twice");
    }

    Expr operator[](std::string_view name) {
        const detail::Slot slot = names_.find(name);
        const auto index = static_cast<int32_t>(slot.index);
        if (slot.kind == detail::Slot::unknown)
            fail(STAGEQP_ERROR_INVALID_VALUE, "nothing is named " + detail::quoted(name));
        if (slot.kind == detail::Slot::parameter)
            return model_.parameter(index);
        return slot.kind == detail::Slot::global ? model_.global(index) : model_.variable(index);
    }

    // Takes each state's name with its time derivative, in any order, and the time from one stage to the next.
    ControlProblem &set_dynamics(const std::vector<std::pair<std::string, Expr>> &rates, Expr period,
                                 stageqp_integrator integrator = STAGEQP_RK4, int32_t steps = 1) {
        if (dynamics_ >= 0)
            return refuse(STAGEQP_ERROR_INVALID_STATE, "the dynamics are set already");
        std::vector<Expr> ordered(names_.count(detail::Slot::state));
        std::vector<int> given(ordered.size());
        for (const auto &[name, rate] : rates) {
            const detail::Slot slot = names_.find(name);
            if (slot.kind != detail::Slot::state)
                return refuse(STAGEQP_ERROR_INVALID_VALUE, detail::quoted(name) + " is not a state");
            ordered[slot.index] = rate;
            ++given[slot.index];
        }
        for (std::size_t k = 0; k < given.size(); ++k)
            if (given[k] != 1)
                return refuse(STAGEQP_ERROR_INVALID_VALUE, "the state " + detail::quoted(names_.state(k)) + " has " +
                                                               std::to_string(given[k]) + " rates, but needs one");
        dynamics_ = model_.add_ode(integrator, steps, ordered, period);
        return *this;
    }

    // A cost for each unit of time, which is integrated with the dynamics.
    ControlProblem &add_running_cost(Expr integrand) {
        if (dynamics_ < 0)
            return refuse(STAGEQP_ERROR_INVALID_STATE, "a running cost needs set_dynamics first");
        model_.add_running_cost(dynamics_, integrand);
        return *this;
    }
    ControlProblem &add_final_cost(Expr cost) {
        model_.add_term(STAGEQP_COST, STAGEQP_TERMINAL, {cost});
        return *this;
    }
    // Half the squares of these at each stage. They make real-time iteration a Gauss-Newton method.
    ControlProblem &add_residuals(const std::vector<Expr> &residuals, stageqp_part part = STAGEQP_EVERY) {
        model_.add_term(STAGEQP_RESIDUAL, part, residuals);
        return *this;
    }
    // lower <= value <= upper, by default at each stage that has an input. With penalties the limit is soft.
    ControlProblem &add_limit(double lower, Expr value, double upper, stageqp_part part = STAGEQP_INTERSTAGE,
                              double l1 = 0, double l2 = 0) {
        limits_.push_back({model_.add_term(STAGEQP_INEQUALITY, part, {value}), lower, upper, l1, l2});
        return *this;
    }

    Model &model() { return model_; }

private:
    friend class Controller;

    struct Limit {
        int32_t term;
        double lower, upper, l1, l2;
    };

    ControlProblem &refuse(stageqp_error code, const std::string &message) {
        fail(code, message);
        return *this;
    }

    int32_t horizon_, dynamics_ = -1;
    detail::Directory names_;
    Model model_;
    std::vector<Limit> limits_;
};

// The solver of a ControlProblem, which may go out of scope after this is made. No call allocates, but for the first of
// gain(). A stage may be all_stages, and for a global it is ignored. solver() gives the rest of the interface; bounds,
// guesses and parameters that are set through it are overwritten by the next setter here of the same stage.
class Controller : public detail::Checked {
public:
    explicit Controller(const ControlProblem &problem, const Settings &settings = Settings())
        : horizon_(problem.horizon_), names_(problem.names_), solver_(problem.model_, settings) {
        if (!inherit(problem) || !inherit(solver_))
            return;
        for (const auto &limit : problem.limits_)
            solver_.set_limits(limit.term, all_stages, {limit.lower}, {limit.upper})
                .set_penalties(limit.term, all_stages, {limit.l1}, {limit.l2});
        const auto stages = static_cast<std::size_t>(horizon_) + 1;
        guess_.assign(stages * width() + names_.count(detail::Slot::global), 0.0);
        lower_.assign(guess_.size(), -std::numeric_limits<double>::infinity());
        upper_.assign(guess_.size(), std::numeric_limits<double>::infinity());
        parameters_.assign(stages * names_.count(detail::Slot::parameter), 0.0);
        gain_.assign(names_.count(detail::Slot::state) * names_.count(detail::Slot::input), 0.0);
        inherit(solver_);
    }

    // With all_stages, a state's bounds spare the stages at which it is fixed.
    Controller &set_bounds(std::string_view name, double lower, double upper, int32_t stage = all_stages) {
        const bool is_state = names_.find(name).kind == detail::Slot::state;
        if (!(lower <= upper))
            fail(STAGEQP_ERROR_CROSSED_BOUNDS,
                 "the bounds of " + detail::quoted(name) + " leave no value between them");
        else
            each_variable(name, stage, [&](int32_t at, std::size_t first, std::size_t own) {
                if (stage == all_stages && is_state && lower_[own] == upper_[own])
                    return true;
                const Change low(lower_[own], lower), high(upper_[own], upper);
                return low.keep_if(
                    high.keep_if(check(stageqp_nlp_set_bounds(solver_.get(), at, &lower_[first], &upper_[first]))));
            });
        return *this;
    }
    Controller &fix(std::string_view name, double value, int32_t stage) {
        return set_bounds(name, value, value, stage);
    }
    Controller &set_initial(std::string_view name, double value) { return fix(name, value, 0); }
    Controller &set_final(std::string_view name, double value) { return fix(name, value, horizon_); }

    // The guess that a cold solve starts from. Giving one makes the next solve cold.
    Controller &set_guess(std::string_view name, double value, int32_t stage = all_stages) {
        each_variable(name, stage, [&](int32_t at, std::size_t first, std::size_t own) {
            const Change guess(guess_[own], value);
            return guess.keep_if(check(stageqp_nlp_set_guess(solver_.get(), at, &guess_[first])) &&
                                 check(stageqp_nlp_reset(solver_.get())));
        });
        return *this;
    }
    // A guess that runs in a straight line from the first stage to the last.
    Controller &set_guess_line(std::string_view name, double first, double last) {
        for (int32_t stage = 0; stage <= horizon_; ++stage)
            set_guess(name, first + (last - first) * stage / (horizon_ > 0 ? horizon_ : 1), stage);
        return *this;
    }
    Controller &set_parameter(std::string_view name, double value, int32_t stage = all_stages) {
        const detail::Slot slot = names_.find(name);
        if (slot.kind != detail::Slot::parameter)
            fail(STAGEQP_ERROR_INVALID_VALUE, detail::quoted(name) + " is not a parameter");
        else
            each_stage(stage, [&](int32_t at) {
                double *own = &parameters_[static_cast<std::size_t>(at) * names_.count(slot.kind)];
                const Change parameter(own[slot.index], value);
                return parameter.keep_if(check(stageqp_nlp_set_parameters(solver_.get(), at, own)));
            });
        return *this;
    }

    stageqp_status solve() { return error() == STAGEQP_OK ? solver_.solve() : STAGEQP_UNSOLVED; }
    stageqp_status feedback() { return error() == STAGEQP_OK ? solver_.feedback() : STAGEQP_UNSOLVED; }
    Controller &prepare() {
        check(stageqp_nlp_prepare(solver_.get()));
        return *this;
    }
    Controller &shift() {
        check(stageqp_nlp_shift(solver_.get()));
        return *this;
    }

    // A state, input or global of the last result.
    double value(std::string_view name, int32_t stage = 0) {
        double found = std::numeric_limits<double>::quiet_NaN();
        if (stage == all_stages)
            fail(STAGEQP_ERROR_INVALID_INDEX, "a value is that of one stage");
        else
            each_variable(name, stage, [&](int32_t, std::size_t, std::size_t own) {
                found = solver_.x()[own];
                return true;
            });
        return found;
    }
    // The derivative of an input at stage 0 by an initial state, all of which must be fixed.
    double gain(std::string_view input, std::string_view state) {
        const detail::Slot row = names_.find(input), column = names_.find(state);
        const std::size_t nx = names_.count(detail::Slot::state);
        if (row.kind != detail::Slot::input || column.kind != detail::Slot::state)
            fail(STAGEQP_ERROR_INVALID_VALUE, "a gain is that of an input by a state, not of " + detail::quoted(input) +
                                                  " by " + detail::quoted(state));
        else if (check(stageqp_nlp_feedback_gain(solver_.get(), static_cast<int32_t>(nx), gain_.data())))
            return gain_[(row.index - nx) * nx + column.index];
        return std::numeric_limits<double>::quiet_NaN();
    }

    const stageqp_nlp_result &result() const { return solver_.result(); }
    NlpSolver &solver() { return solver_; }

private:
    // A new value that is taken back unless the library accepts it, also when its refusal throws.
    class Change {
    public:
        Change(double &place, double value) : place_(place), old_(std::exchange(place, value)) {}
        Change(const Change &) = delete;
        Change &operator=(const Change &) = delete;
        ~Change() {
            if (!is_kept_)
                place_ = old_;
        }
        bool keep_if(bool is_accepted) const { return is_kept_ = is_accepted; }

    private:
        double &place_;
        double old_;
        mutable bool is_kept_ = false;
    };

    std::size_t width() const { return names_.count(detail::Slot::state) + names_.count(detail::Slot::input); }

    template <class Visit> void each_stage(int32_t stage, Visit visit) {
        if (guess_.empty())
            return;
        if (stage != all_stages && (stage < 0 || stage > horizon_)) {
            fail(STAGEQP_ERROR_INVALID_INDEX, "there is no stage " + std::to_string(stage));
            return;
        }
        const int32_t last = stage == all_stages ? horizon_ : stage;
        for (int32_t at = stage == all_stages ? 0 : stage; at <= last; ++at)
            if (!visit(at))
                return;
    }
    // Visits the stage, where its variables begin, and the place of the named one.
    template <class Visit> void each_variable(std::string_view name, int32_t stage, Visit visit) {
        const detail::Slot slot = names_.find(name);
        if (slot.kind == detail::Slot::unknown || slot.kind == detail::Slot::parameter) {
            fail(STAGEQP_ERROR_INVALID_VALUE, detail::quoted(name) + " is not a state, an input or a global");
            return;
        }
        const bool is_global = slot.kind == detail::Slot::global;
        each_stage(is_global ? 0 : stage, [&](int32_t at) {
            const std::size_t first = static_cast<std::size_t>(is_global ? horizon_ + 1 : at) * width();
            return visit(is_global ? globals : at, first, first + slot.index);
        });
    }

    int32_t horizon_;
    detail::Directory names_;
    NlpSolver solver_;
    std::vector<double> lower_, upper_, guess_, parameters_, gain_;
};

} // namespace stageqp

#endif // STAGEQP_CONTROL_HPP
