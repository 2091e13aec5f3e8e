// Nonlinear multistage problems; see docs/nonlinear.md. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_NLP_HPP
#define STAGEQP_NLP_HPP

#include "common.hpp"
#include "expr.hpp"

namespace stageqp {

// An OpenCL device; see stageqp_device.
struct DeviceInfo {
    std::string option, name, platform;
    bool is_gpu = false, has_double_precision = false;
    int64_t memory = 0;
};

// First those with double precision, and among them first the GPUs. It is empty without OpenCL.
inline std::vector<DeviceInfo> devices() {
    stageqp_devices *made = nullptr;
    stageqp_devices_new(&made);
    const detail::Handle<stageqp_devices, stageqp_devices_free> list(made);
    std::vector<DeviceInfo> found;
    for (int32_t index = 0; index < stageqp_devices_count(made); index++) {
        const stageqp_device &own = *stageqp_devices_get(made, index);
        found.push_back(
            {own.option, own.name, own.platform, own.is_gpu != 0, own.has_double_precision != 0, own.memory});
    }
    return found;
}

// One dimension of a table. If it is periodic, its last knot closes the period.
struct Axis {
    std::vector<double> knots;
    bool periodic = false;
};

// Stages 0 to horizon of nz variables and np parameters each, and ng global variables. The calls that add a term
// return its number.
class Model : public detail::Checked {
public:
    Model(int32_t horizon, int32_t nz, int32_t ng = 0, int32_t np = 0) : size_{horizon, nz, ng, np, {}, {}, {}} {
        stageqp_model *handle = nullptr;
        check(stageqp_model_new(&handle, horizon, nz, ng, np));
        handle_.reset(handle);
    }

    // With its own number of variables at each stage.
    static Model with_stage_sizes(const std::vector<int32_t> &nz, int32_t ng = 0, int32_t np = 0) {
        return Model(nz, Size{static_cast<int32_t>(nz.size()) - 1, 0, ng, np, {}, {}, {0}});
    }
    // Confines the terms that are added from now on to these stages.
    Model &set_phase(int32_t first, int32_t last) {
        check(stageqp_model_set_phase(get(), first, last));
        return *this;
    }

    Expr variable(int32_t index) const { return Expr::of(get(), stageqp_expr_variable(get(), index)); }
    Expr next(int32_t index) const { return Expr::of(get(), stageqp_expr_next(get(), index)); }
    Expr global(int32_t index) const { return Expr::of(get(), stageqp_expr_global(get(), index)); }
    Expr parameter(int32_t index) const { return Expr::of(get(), stageqp_expr_parameter(get(), index)); }

    Expr rate(int32_t index) const { return Expr::of(get(), stageqp_expr_rate(get(), index)); }
    Expr look_up(int32_t table, const std::vector<Expr> &arguments) const {
        const auto count = static_cast<int32_t>(arguments.size());
        return Expr::of(get(), stageqp_expr_look_up(get(), table, count, ids(arguments).data()));
    }

    // Returns the table's number. In the values the last axis runs fastest; an Eigen matrix has a row for each knot of
    // the first of two axes.
    template <class T = detail::List>
    int32_t add_table(stageqp_interpolation interpolation, const std::vector<Axis> &axes, const T &values) {
        std::vector<stageqp_axis> given;
        std::vector<std::size_t> shape;
        for (const Axis &axis : axes) {
            given.push_back({static_cast<int32_t>(axis.knots.size()), axis.knots.data(), axis.periodic});
            shape.push_back(axis.knots.size());
        }
        int32_t table = -1;
        const auto dimensions = static_cast<int32_t>(axes.size());
        if (fits_grid(values, shape) && check(stageqp_model_add_table(get(), interpolation, dimensions, given.data(),
                                                                      contiguous(values), &table))) {
            size_.tables.resize(static_cast<std::size_t>(table));
            size_.tables.push_back(shape);
        }
        return table;
    }

    int32_t add_term(stageqp_kind kind, stageqp_part part, const std::vector<Expr> &outputs) {
        const auto count = static_cast<int32_t>(outputs.size());
        return added(count, stageqp_model_add_term(get(), kind, part, count, ids(outputs).data(), &last_term_));
    }
    int32_t add_ode(stageqp_integrator integrator, int32_t steps, const std::vector<Expr> &rates, Expr duration) {
        const auto count = static_cast<int32_t>(rates.size());
        return added(count, stageqp_model_add_ode(get(), integrator, steps, count, ids(rates).data(),
                                                  duration.in(get()), &last_term_));
    }
    int32_t add_dae(stageqp_integrator integrator, int32_t points, int32_t states, const std::vector<Expr> &residuals,
                    Expr duration) {
        const auto count = static_cast<int32_t>(residuals.size());
        return added(count, stageqp_model_add_dae(get(), integrator, points, states, count, ids(residuals).data(),
                                                  duration.in(get()), &last_term_));
    }
    int32_t add_running_cost(int32_t dynamics, Expr integrand) {
        return added(1, stageqp_model_add_running_cost(get(), dynamics, integrand.in(get()), &last_term_));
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
    int32_t add_casadi_counted(stageqp_kind kind, stageqp_part part, const stageqp_casadi_counted &value,
                               const stageqp_casadi_counted *jacobian = nullptr,
                               const stageqp_casadi_counted *hessian = nullptr) {
        const stageqp_error code =
            stageqp_model_add_casadi_counted(get(), kind, part, &value, jacobian, hessian, &last_term_);
        return added(code == STAGEQP_OK ? static_cast<int32_t>(value.function.sparsity_out(0)[0]) : 0, code);
    }
    stageqp_model *get() const { return handle_.get(); }

private:
    friend class NlpSolver;

    // What the lengths of a solver's arguments are checked against.
    struct Size {
        int32_t horizon, nz, ng, np;
        std::vector<int32_t> outputs;
        // The knots of each table's axes.
        std::vector<std::vector<std::size_t>> tables;
        // Where each stage and then the globals begin, if the stages differ in size.
        std::vector<int32_t> starts;
    };

    Model(const std::vector<int32_t> &nz, const Size &size) : size_(size) {
        stageqp_model *handle = nullptr;
        if (!check(stageqp_model_new_with_stage_sizes(&handle, size.horizon, nz.data(), size.ng, size.np)))
            return;
        handle_.reset(handle);
        for (int32_t length : nz) {
            size_.nz = length > size_.nz ? length : size_.nz;
            size_.starts.push_back(size_.starts.back() + length);
        }
    }

    std::vector<stageqp_expr> ids(const std::vector<Expr> &expressions) const {
        std::vector<stageqp_expr> found;
        for (const Expr &expression : expressions)
            found.push_back(expression.in(get()));
        return found;
    }
    int32_t added(int32_t outputs, stageqp_error code) {
        if (!check(code))
            return -1;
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
        if (inherit(model) && inherit(settings))
            check(stageqp_nlp_setup(&handle, model.get(), settings.get()));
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
        const auto count = static_cast<int32_t>(detail::length(state));
        if (has_shape("state", state, count, 1))
            check(stageqp_nlp_set_initial_state(get(), count, contiguous(state)));
        return *this;
    }
    template <class T = detail::List> NlpSolver &set_guess(int32_t stage, const T &values) {
        if (has_shape("guess", values, variables(stage), 1))
            check(stageqp_nlp_set_guess(get(), stage, contiguous(values)));
        return *this;
    }
    template <class T = detail::List> NlpSolver &set_table(int32_t table, const T &values) {
        if (static_cast<std::size_t>(table) >= size_.tables.size())
            fail(STAGEQP_ERROR_INVALID_INDEX, "there is no table " + std::to_string(table));
        else if (fits_grid(values, size_.tables[static_cast<std::size_t>(table)]))
            check(stageqp_nlp_set_table(get(), table, contiguous(values)));
        return *this;
    }
    template <class T = detail::List> NlpSolver &set_scales(int32_t stage, const T &scales) {
        if (has_shape("scales", scales, variables(stage), 1))
            check(stageqp_nlp_set_scales(get(), stage, contiguous(scales)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_bounds(int32_t stage, const T &lower, const U &upper) {
        if (fits("lower", lower, variables(stage)) && fits("upper", upper, variables(stage)))
            check(stageqp_nlp_set_bounds(get(), stage, or_null(lower, 0), or_null(upper, 1)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_limits(int32_t term, int32_t stage, const T &lower, const U &upper) {
        if (fits("lower", lower, outputs(term)) && fits("upper", upper, outputs(term)))
            check(stageqp_nlp_set_limits(get(), term, stage, or_null(lower, 0), or_null(upper, 1)));
        return *this;
    }
    template <class T = detail::List, class U = detail::List>
    NlpSolver &set_penalties(int32_t term, int32_t stage, const T &l1, const U &l2) {
        if (fits("l1", l1, outputs(term)) && fits("l2", l2, outputs(term)))
            check(stageqp_nlp_set_penalties(get(), term, stage, or_null(l1, 0), or_null(l2, 1)));
        return *this;
    }
    template <class X = std::vector<double>, class Y = std::vector<double>, class Z = std::vector<double>,
              class B = std::vector<double>>
    NlpSolver &warm_start(const X &x, const Y &y = {}, const Z &z = {}, const B &z_box = {}) {
        put_guess(get(), stageqp_nlp_warm_start, result(), x, y, z, z_box);
        return *this;
    }
    NlpSolver &set(const char *name, double value) {
        check(stageqp_nlp_set_double(get(), name, value));
        return *this;
    }
    NlpSolver &set(const char *name, int32_t value) {
        check(stageqp_nlp_set_int(get(), name, value));
        return *this;
    }
    NlpSolver &set(const char *name, const char *value) {
        check(stageqp_nlp_set_string(get(), name, value));
        return *this;
    }
    NlpSolver &check_derivatives(double tolerance) {
        check(stageqp_nlp_check_derivatives(get(), tolerance));
        return *this;
    }
    NlpSolver &shift() {
        check(stageqp_nlp_shift(get()));
        return *this;
    }
    NlpSolver &reset() {
        check(stageqp_nlp_reset(get()));
        return *this;
    }
    NlpSolver &prepare() {
        check(stageqp_nlp_prepare(get()));
        return *this;
    }

    stageqp_status solve() { return error() == STAGEQP_OK ? stageqp_nlp_solve(get()) : STAGEQP_UNSOLVED; }
    stageqp_status feedback() { return error() == STAGEQP_OK ? stageqp_nlp_feedback(get()) : STAGEQP_UNSOLVED; }

    // How x moves when all stages' parameters and the initial state do; either change may be empty.
    template <class Out, class P = detail::List, class S = detail::List>
    NlpSolver &forward_derivative(const P &parameters, const S &initial_state, Out &&x) {
        const auto nx = static_cast<int32_t>(detail::length(initial_state));
        if (!handle_ || !fits("parameters", parameters, (size_.horizon + 1) * size_.np) ||
            !fits("initial_state", initial_state, nx) || !has_shape("x", x, result().n, 1))
            return *this;
        detail::write(x, order_, scratch_[2], [&](double *out) {
            return check(
                stageqp_nlp_forward_derivative(get(), or_null(parameters, 0), nx, or_null(initial_state, 1), out));
        });
        return *this;
    }
    // The derivative of stage 0's other variables by its first nx; a plain array gets it row by row.
    template <class Out> NlpSolver &feedback_gain(int32_t nx, Out &&gain) {
        if (has_shape("gain", gain, variables(0) - nx, nx))
            detail::write(gain, order_, scratch_[0],
                          [&](double *out) { return check(stageqp_nlp_feedback_gain(get(), nx, out)); });
        return *this;
    }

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
        if (!handle_ || (stage != globals && (stage < 0 || stage > size_.horizon)))
            return {nullptr, 0};
        return {result().x + start(stage == globals ? size_.horizon + 1 : stage), variables(stage)};
    }
    stageqp_nlp *get() const { return handle_.get(); }

private:
    int32_t start(int32_t stage) const {
        return size_.starts.empty() ? stage * size_.nz : size_.starts[static_cast<std::size_t>(stage)];
    }
    int32_t variables(int32_t stage) const {
        if (stage == globals)
            return size_.ng;
        return handle_ && stage >= 0 && stage <= size_.horizon ? start(stage + 1) - start(stage) : size_.nz;
    }
    int32_t outputs(int32_t term) const {
        return static_cast<std::size_t>(term) < size_.outputs.size() ? size_.outputs[static_cast<std::size_t>(term)]
                                                                     : 0;
    }

    Model::Size size_;
    detail::Handle<stageqp_nlp, stageqp_nlp_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_NLP_HPP
