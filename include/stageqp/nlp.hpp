// Nonlinear multistage problems; see docs/nonlinear.md. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_NLP_HPP
#define STAGEQP_NLP_HPP

#include "common.hpp"
#include "expr.hpp"

namespace stageqp {

// Stages 0 to horizon of nz variables and np parameters each, and ng global variables. The calls that add a term
// return its number.
class Model : public detail::Checked {
public:
    Model(int32_t horizon, int32_t nz, int32_t ng = 0, int32_t np = 0) : size_{horizon, nz, ng, np, {}} {
        stageqp_model *handle = nullptr;
        check(stageqp_model_new(&handle, horizon, nz, ng, np));
        handle_.reset(handle);
    }

    Expr variable(int32_t index) const { return Expr::of(get(), stageqp_expr_variable(get(), index)); }
    Expr next(int32_t index) const { return Expr::of(get(), stageqp_expr_next(get(), index)); }
    Expr global(int32_t index) const { return Expr::of(get(), stageqp_expr_global(get(), index)); }
    Expr parameter(int32_t index) const { return Expr::of(get(), stageqp_expr_parameter(get(), index)); }

    int32_t add_term(stageqp_kind kind, stageqp_part part, const std::vector<Expr> &outputs) {
        const auto count = static_cast<int32_t>(outputs.size());
        return added(count, stageqp_model_add_term(get(), kind, part, count, ids(outputs).data(), &last_term_));
    }
    int32_t add_ode(stageqp_integrator integrator, int32_t steps, const std::vector<Expr> &rates, Expr duration) {
        const auto count = static_cast<int32_t>(rates.size());
        return added(count, stageqp_model_add_ode(get(), integrator, steps, count, ids(rates).data(),
                                                  duration.in(get()), &last_term_));
    }
    int32_t add_callbacks(stageqp_kind kind, stageqp_part part, const stageqp_callbacks &callbacks) {
        return added(callbacks.outputs, stageqp_model_add_callbacks(get(), kind, part, &callbacks, &last_term_));
    }
    int32_t add_casadi(stageqp_kind kind, stageqp_part part, const stageqp_casadi_function &value,
                       const stageqp_casadi_function *jacobian = nullptr,
                       const stageqp_casadi_function *hessian = nullptr) {
        const stageqp_error code = stageqp_model_add_casadi(get(), kind, part, &value, jacobian, hessian, &last_term_);
        return added(code == STAGEQP_OK ? static_cast<int32_t>(value.sparsity_out(0)[0]) : 0, code);
    }
    stageqp_model *get() const { return handle_.get(); }

private:
    friend class NlpSolver;

    // What the lengths of a solver's arguments are checked against.
    struct Size {
        int32_t horizon, nz, ng, np;
        std::vector<int32_t> outputs;
    };

    std::vector<stageqp_expr> ids(const std::vector<Expr> &expressions) const {
        std::vector<stageqp_expr> found;
        for (const Expr &expression : expressions) found.push_back(expression.in(get()));
        return found;
    }
    int32_t added(int32_t outputs, stageqp_error code) {
        if (!check(code)) return -1;
        size_.outputs.resize(static_cast<std::size_t>(last_term_));
        size_.outputs.push_back(outputs);
        return last_term_;
    }

    Size size_;
    int32_t last_term_ = -1;
    detail::Handle<stageqp_model, stageqp_model_free> handle_;
};

// Each call is the stageqp_nlp_ function of the same name; an empty array stands for NULL. get() gives the handle for
// the others.
class NlpSolver : public detail::Checked {
public:
    explicit NlpSolver(const Model &model, const Settings &settings = Settings()) : size_(model.size_) {
        stageqp_nlp *handle = nullptr;
        if (inherit(model) && inherit(settings)) check(stageqp_nlp_setup(&handle, model.get(), settings.get()));
        handle_.reset(handle);
    }

    template <class T = detail::List> NlpSolver &set_parameters(int32_t stage, const T &values) {
        if (has_shape("parameters", values, size_.np, 1))
            check(stageqp_nlp_set_parameters(get(), stage, contiguous(values)));
        return *this;
    }
    template <class T = detail::List> NlpSolver &set_all_parameters(const T &values) {
        if (handle_ && has_shape("parameters", values, (size_.horizon + 1) * size_.np, 1))
            check(stageqp_nlp_set_all_parameters(get(), contiguous(values)));
        return *this;
    }
    template <class T = detail::List> NlpSolver &set_initial_state(const T &state) {
        return check(stageqp_nlp_set_initial_state(get(), static_cast<int32_t>(std::size(state)), contiguous(state))),
               *this;
    }
    template <class T = detail::List> NlpSolver &set_guess(int32_t stage, const T &values) {
        if (has_shape("guess", values, variables(stage), 1))
            check(stageqp_nlp_set_guess(get(), stage, contiguous(values)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_bounds(int32_t stage, const T &lower, const U &upper) {
        if (fits("lower", lower, variables(stage)) && fits("upper", upper, variables(stage)))
            check(stageqp_nlp_set_bounds(get(), stage, or_null(lower), or_null(upper)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_limits(int32_t term, int32_t stage, const T &lower, const U &upper) {
        if (fits("lower", lower, outputs(term)) && fits("upper", upper, outputs(term)))
            check(stageqp_nlp_set_limits(get(), term, stage, or_null(lower), or_null(upper)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_penalties(int32_t term, int32_t stage, const T &l1, const U &l2) {
        if (fits("l1", l1, outputs(term)) && fits("l2", l2, outputs(term)))
            check(stageqp_nlp_set_penalties(get(), term, stage, or_null(l1), or_null(l2)));
        return *this;
    }
    template <class T = std::vector<double>>
    NlpSolver &warm_start(const T &x, const T &y = {}, const T &z = {}, const T &z_box = {}) {
        if (fits_result(result(), x, y, z, z_box))
            check(stageqp_nlp_warm_start(get(), or_null(x), or_null(y), or_null(z), or_null(z_box)));
        return *this;
    }
    NlpSolver &set(const char *name, double value) { return check(stageqp_nlp_set_double(get(), name, value)), *this; }
    NlpSolver &set(const char *name, int32_t value) { return check(stageqp_nlp_set_int(get(), name, value)), *this; }
    NlpSolver &set(const char *name, const char *value) {
        return check(stageqp_nlp_set_string(get(), name, value)), *this;
    }
    NlpSolver &check_derivatives(double tolerance) {
        return check(stageqp_nlp_check_derivatives(get(), tolerance)), *this;
    }
    NlpSolver &shift() { return check(stageqp_nlp_shift(get())), *this; }
    NlpSolver &reset() { return check(stageqp_nlp_reset(get())), *this; }
    NlpSolver &prepare() { return check(stageqp_nlp_prepare(get())), *this; }

    stageqp_status solve() { return error() == STAGEQP_OK ? stageqp_nlp_solve(get()) : STAGEQP_UNSOLVED; }
    stageqp_status feedback() { return error() == STAGEQP_OK ? stageqp_nlp_feedback(get()) : STAGEQP_UNSOLVED; }

    const stageqp_nlp_result &result() const {
        static const stageqp_nlp_result none{};
        return handle_ ? *stageqp_nlp_get_result(get()) : none;
    }
    View x() const { return {result().x, result().n}; }
    View y() const { return {result().y, result().p}; }
    View z() const { return {result().z, result().m}; }
    View z_box() const { return {result().z_box, result().n}; }
    // The variables of one stage, or the globals; empty if there is no such stage.
    View x(int32_t stage) const {
        if (!handle_ || (stage != globals && (stage < 0 || stage > size_.horizon))) return {nullptr, 0};
        return {result().x + (stage == globals ? size_.horizon + 1 : stage) * size_.nz, variables(stage)};
    }
    stageqp_nlp *get() const { return handle_.get(); }

private:
    int32_t variables(int32_t stage) const { return stage == globals ? size_.ng : size_.nz; }
    int32_t outputs(int32_t term) const {
        return static_cast<std::size_t>(term) < size_.outputs.size() ? size_.outputs[static_cast<std::size_t>(term)]
                                                                     : 0;
    }

    Model::Size size_;
    detail::Handle<stageqp_nlp, stageqp_nlp_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_NLP_HPP
