/* The promised interface, on 64-bit platforms. A release may add lines here, and never changes or removes one.
 * A changed type fails to compile, a removed symbol fails to link, and a changed number fails when this runs. */
#include "check.h"
#include <stddef.h>

// clang-format off
#define FUNCTION(result, name, parameters) { result (*volatile kept) parameters = name; CHECK(kept); }
#define TYPE(name, pointer) { name value; pointer = &value; (void)p; }
#define FIELD(type, name, offset, pointer) { type value; pointer = &value.name; (void)p; CHECK(offsetof(type, name) == offset); }
#define DOUBLE(name, value) OK(stageqp_settings_set_double(settings, name, value))
#define INT(name, value) OK(stageqp_settings_set_int(settings, name, value))
#define STRING(name, value) OK(stageqp_settings_set_string(settings, name, value))

static void functions(void) {
    FUNCTION(const char *, stageqp_last_error, (void))
    FUNCTION(stageqp_error, stageqp_devices_new, (stageqp_devices **))
    FUNCTION(int32_t, stageqp_devices_count, (const stageqp_devices *))
    FUNCTION(const stageqp_device *, stageqp_devices_get, (const stageqp_devices *, int32_t))
    FUNCTION(void, stageqp_devices_free, (stageqp_devices *))
    FUNCTION(stageqp_error, stageqp_model_add_callbacks, (stageqp_model *, stageqp_kind, stageqp_part, const stageqp_callbacks *, int32_t *))
    FUNCTION(stageqp_error, stageqp_model_add_casadi, (stageqp_model *, stageqp_kind, stageqp_part, const stageqp_casadi_function *, const stageqp_casadi_function *, const stageqp_casadi_function *, int32_t *))
    FUNCTION(stageqp_error, stageqp_model_add_casadi_counted, (stageqp_model *, stageqp_kind, stageqp_part, const stageqp_casadi_counted *, const stageqp_casadi_counted *, const stageqp_casadi_counted *, int32_t *))
    FUNCTION(const char *, stageqp_get_warnings, (const stageqp_solver *))
    FUNCTION(const char *, stageqp_version, (void))
    FUNCTION(const char *, stageqp_error_string, (stageqp_error))
    FUNCTION(const char *, stageqp_status_string, (stageqp_status))
    FUNCTION(const char *, stageqp_backend_string, (stageqp_backend))
    FUNCTION(const char *, stageqp_algorithm_string, (stageqp_algorithm))
    FUNCTION(stageqp_error, stageqp_forward_derivative, (stageqp_solver *, const stageqp_perturbation *, double *, double *, double *, double *))
    FUNCTION(stageqp_error, stageqp_adjoint_derivative, (stageqp_solver *, const double *, const double *, const double *, const double *, const stageqp_gradient *))
    FUNCTION(stageqp_error, stageqp_feedback_gain, (stageqp_solver *, double *))
    FUNCTION(stageqp_error, stageqp_model_new, (stageqp_model **, int32_t, int32_t, int32_t, int32_t))
    FUNCTION(void, stageqp_model_free, (stageqp_model *))
    FUNCTION(stageqp_expr, stageqp_expr_constant, (stageqp_model *, double))
    FUNCTION(stageqp_expr, stageqp_expr_variable, (stageqp_model *, int32_t))
    FUNCTION(stageqp_expr, stageqp_expr_next, (stageqp_model *, int32_t))
    FUNCTION(stageqp_expr, stageqp_expr_global, (stageqp_model *, int32_t))
    FUNCTION(stageqp_expr, stageqp_expr_parameter, (stageqp_model *, int32_t))
    FUNCTION(stageqp_expr, stageqp_expr_unary, (stageqp_model *, stageqp_op, stageqp_expr))
    FUNCTION(stageqp_expr, stageqp_expr_binary, (stageqp_model *, stageqp_op, stageqp_expr, stageqp_expr))
    FUNCTION(stageqp_error, stageqp_model_add_term, (stageqp_model *, stageqp_kind, stageqp_part, int32_t, const stageqp_expr *, int32_t *))
    FUNCTION(stageqp_error, stageqp_model_add_ode, (stageqp_model *, stageqp_integrator, int32_t, int32_t, const stageqp_expr *, stageqp_expr, int32_t *))
    FUNCTION(stageqp_error, stageqp_nlp_setup, (stageqp_nlp **, const stageqp_model *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_nlp_set_parameters, (stageqp_nlp *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_all_parameters, (stageqp_nlp *, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_bounds, (stageqp_nlp *, int32_t, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_initial_state, (stageqp_nlp *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_limits, (stageqp_nlp *, int32_t, int32_t, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_penalties, (stageqp_nlp *, int32_t, int32_t, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_guess, (stageqp_nlp *, int32_t, const double *))
    FUNCTION(stageqp_expr, stageqp_expr_rate, (struct stageqp_model *, int32_t))
    FUNCTION(stageqp_error, stageqp_model_add_dae, (struct stageqp_model *, stageqp_integrator, int32_t, int32_t, int32_t, const stageqp_expr *, stageqp_expr, int32_t *))
    FUNCTION(stageqp_error, stageqp_model_add_running_cost, (struct stageqp_model *, int32_t, stageqp_expr, int32_t *))
    FUNCTION(stageqp_expr, stageqp_expr_select, (struct stageqp_model *, stageqp_expr, stageqp_expr, stageqp_expr))
    FUNCTION(stageqp_expr, stageqp_expr_smooth_unary, (struct stageqp_model *, stageqp_op, stageqp_expr, stageqp_expr))
    FUNCTION(stageqp_expr, stageqp_expr_smooth_binary, (struct stageqp_model *, stageqp_op, stageqp_expr, stageqp_expr, stageqp_expr))
    FUNCTION(stageqp_error, stageqp_model_new_with_stage_sizes, (struct stageqp_model **, int32_t, const int32_t *, int32_t, int32_t))
    FUNCTION(stageqp_error, stageqp_model_set_phase, (struct stageqp_model *, int32_t, int32_t))
    FUNCTION(stageqp_error, stageqp_nlp_forward_derivative, (struct stageqp_nlp *, const double *, int32_t, const double *, double *))
    FUNCTION(stageqp_error, stageqp_nlp_feedback_gain, (struct stageqp_nlp *, int32_t, double *))
    FUNCTION(stageqp_error, stageqp_model_add_table, (struct stageqp_model *, stageqp_interpolation, int32_t, const struct stageqp_axis *, const double *, int32_t *))
    FUNCTION(stageqp_expr, stageqp_expr_look_up, (struct stageqp_model *, int32_t, int32_t, const stageqp_expr *))
    FUNCTION(stageqp_error, stageqp_nlp_set_table, (struct stageqp_nlp *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_set_scales, (stageqp_nlp *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_warm_start, (stageqp_nlp *, const double *, const double *, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_nlp_reset, (stageqp_nlp *))
    FUNCTION(stageqp_error, stageqp_nlp_shift, (stageqp_nlp *))
    FUNCTION(stageqp_error, stageqp_nlp_update_settings, (stageqp_nlp *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_nlp_set_double, (stageqp_nlp *, const char *, double))
    FUNCTION(stageqp_error, stageqp_nlp_set_int, (stageqp_nlp *, const char *, int32_t))
    FUNCTION(stageqp_error, stageqp_nlp_set_string, (stageqp_nlp *, const char *, const char *))
    FUNCTION(stageqp_error, stageqp_nlp_set_log_callback, (stageqp_nlp *, stageqp_log_callback, void *))
    FUNCTION(stageqp_error, stageqp_nlp_set_stop_callback, (stageqp_nlp *, stageqp_stop_callback, void *))
    FUNCTION(stageqp_error, stageqp_nlp_set_iteration_callback, (stageqp_nlp *, stageqp_iteration_callback, void *))
    FUNCTION(stageqp_error, stageqp_nlp_check_derivatives, (stageqp_nlp *, double))
    FUNCTION(stageqp_status, stageqp_nlp_solve, (stageqp_nlp *))
    FUNCTION(stageqp_error, stageqp_nlp_prepare, (stageqp_nlp *))
    FUNCTION(stageqp_status, stageqp_nlp_feedback, (stageqp_nlp *))
    FUNCTION(const stageqp_nlp_result *, stageqp_nlp_get_result, (const stageqp_nlp *))
    FUNCTION(stageqp_error, stageqp_nlp_get_multipliers, (const stageqp_nlp *, int32_t, int32_t, double *))
    FUNCTION(void, stageqp_nlp_free, (stageqp_nlp *))
    FUNCTION(stageqp_error, stageqp_setup_qps, (stageqp_solver **, const char *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_write_qps, (const stageqp_solver *, const char *))
    FUNCTION(stageqp_settings *, stageqp_settings_new, (void))
    FUNCTION(stageqp_error, stageqp_settings_set_double, (stageqp_settings *, const char *, double))
    FUNCTION(stageqp_error, stageqp_settings_set_int, (stageqp_settings *, const char *, int32_t))
    FUNCTION(stageqp_error, stageqp_settings_set_string, (stageqp_settings *, const char *, const char *))
    FUNCTION(void, stageqp_settings_free, (stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_setup_sparse, (stageqp_solver **, const stageqp_sparse_data *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_setup_dense, (stageqp_solver **, const stageqp_dense_data *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_update_sparse, (stageqp_solver *, const stageqp_sparse_data *))
    FUNCTION(stageqp_error, stageqp_update_dense, (stageqp_solver *, const stageqp_dense_data *))
    FUNCTION(stageqp_error, stageqp_update_settings, (stageqp_solver *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_set_double, (stageqp_solver *, const char *, double))
    FUNCTION(stageqp_error, stageqp_set_int, (stageqp_solver *, const char *, int32_t))
    FUNCTION(stageqp_error, stageqp_set_string, (stageqp_solver *, const char *, const char *))
    FUNCTION(stageqp_error, stageqp_set_log_callback, (stageqp_solver *, stageqp_log_callback, void *))
    FUNCTION(stageqp_error, stageqp_set_stop_callback, (stageqp_solver *, stageqp_stop_callback, void *))
    FUNCTION(stageqp_error, stageqp_set_side_penalties, (stageqp_solver *, stageqp_side, const double *, const double *, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_set_penalties, (stageqp_solver *, const double *, const double *, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_warm_start, (stageqp_solver *, const double *, const double *, const double *, const double *))
    FUNCTION(stageqp_error, stageqp_is_convex, (stageqp_solver *, int32_t *))
    FUNCTION(stageqp_error, stageqp_reset, (stageqp_solver *))
    FUNCTION(stageqp_status, stageqp_solve, (stageqp_solver *))
    FUNCTION(const stageqp_result *, stageqp_get_result, (const stageqp_solver *))
    FUNCTION(const stageqp_structure *, stageqp_get_structure, (const stageqp_solver *))
    FUNCTION(void, stageqp_free, (stageqp_solver *))
    FUNCTION(stageqp_error, stageqp_stages_new_ocp, (stageqp_stages **, int32_t, int32_t, int32_t, int32_t, int32_t, stageqp_order))
    FUNCTION(stageqp_error, stageqp_stages_new_general, (stageqp_stages **, int32_t, const int32_t *, const int32_t *, const int32_t *, int32_t, stageqp_order))
    FUNCTION(stageqp_error, stageqp_stages_set_block, (stageqp_stages *, const char *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_stages_block_shape, (const stageqp_stages *, const char *, int32_t, int32_t *, int32_t *))
    FUNCTION(void, stageqp_stages_free, (stageqp_stages *))
    FUNCTION(stageqp_error, stageqp_setup_stages, (stageqp_solver **, const stageqp_stages *, const stageqp_settings *))
    FUNCTION(stageqp_error, stageqp_set_block, (stageqp_solver *, const char *, int32_t, const double *))
    FUNCTION(stageqp_error, stageqp_get_block, (const stageqp_solver *, const char *, int32_t, double *))
    FUNCTION(stageqp_error, stageqp_block_shape, (const stageqp_solver *, const char *, int32_t, int32_t *, int32_t *))
    FUNCTION(stageqp_error, stageqp_shift, (stageqp_solver *))
    FUNCTION(stageqp_error, stageqp_shift_by, (stageqp_solver *, int32_t, int32_t, int32_t))
}

static void types(void) {
    TYPE(stageqp_error, int32_t *p)
    TYPE(stageqp_kind, int32_t *p)
    TYPE(stageqp_part, int32_t *p)
    TYPE(stageqp_status, int32_t *p)
    TYPE(stageqp_backend, int32_t *p)
    TYPE(stageqp_algorithm, int32_t *p)
    TYPE(stageqp_expr, int32_t *p)
    TYPE(stageqp_op, int32_t *p)
    TYPE(stageqp_integrator, int32_t *p)
    TYPE(stageqp_interpolation, int32_t *p)
    FIELD(stageqp_axis, count, 0, int32_t *p)
    FIELD(stageqp_axis, knots, 8, const double **p)
    FIELD(stageqp_axis, periodic, 16, int32_t *p)
    TYPE(stageqp_order, int32_t *p)
    TYPE(stageqp_log_callback, void (**p)(const char *, void *))
    TYPE(stageqp_stop_callback, int32_t (**p)(void *))
    TYPE(stageqp_iteration_callback, int32_t (**p)(const stageqp_iteration *, void *))
    FIELD(stageqp_csc, rows, 0, int32_t *p)
    FIELD(stageqp_csc, cols, 4, int32_t *p)
    FIELD(stageqp_csc, col_ptr, 8, const int32_t **p)
    FIELD(stageqp_csc, row_idx, 16, const int32_t **p)
    FIELD(stageqp_csc, values, 24, const double **p)
    CHECK(sizeof(stageqp_csc) == 32);
    FIELD(stageqp_callbacks, outputs, 0, int32_t *p)
    FIELD(stageqp_callbacks, value, 8, int32_t (**p)(int32_t, const double *, const double *, double *, void *))
    FIELD(stageqp_callbacks, jacobian, 16, int32_t (**p)(int32_t, const double *, const double *, double *, void *))
    FIELD(stageqp_callbacks, hessian, 24, int32_t (**p)(int32_t, const double *, const double *, const double *, double *, void *))
    FIELD(stageqp_callbacks, jacobian_pattern, 32, const stageqp_csc **p)
    FIELD(stageqp_callbacks, hessian_pattern, 40, const stageqp_csc **p)
    FIELD(stageqp_callbacks, user_data, 48, void **p)
    CHECK(sizeof(stageqp_callbacks) == 56);
    FIELD(stageqp_casadi_function, eval, 0, int (**p)(const double **, double **, long long *, double *, int))
    FIELD(stageqp_casadi_function, work, 8, int (**p)(long long *, long long *, long long *, long long *))
    FIELD(stageqp_casadi_function, sparsity_in, 16, const long long *(**p)(long long))
    FIELD(stageqp_casadi_function, sparsity_out, 24, const long long *(**p)(long long))
    FIELD(stageqp_casadi_function, checkout, 32, int (**p)(void))
    FIELD(stageqp_casadi_function, release, 40, void (**p)(int))
    CHECK(sizeof(stageqp_casadi_function) == 48);
    FIELD(stageqp_casadi_counted, function, 0, stageqp_casadi_function *p)
    FIELD(stageqp_casadi_counted, incref, 48, void (**p)(void))
    FIELD(stageqp_casadi_counted, decref, 56, void (**p)(void))
    CHECK(sizeof(stageqp_casadi_counted) == 64);
    FIELD(stageqp_perturbation, c, 0, const double **p)
    FIELD(stageqp_perturbation, b, 8, const double **p)
    FIELD(stageqp_perturbation, h_l, 16, const double **p)
    FIELD(stageqp_perturbation, h_u, 24, const double **p)
    FIELD(stageqp_perturbation, x_l, 32, const double **p)
    FIELD(stageqp_perturbation, x_u, 40, const double **p)
    CHECK(sizeof(stageqp_perturbation) == 48);
    FIELD(stageqp_gradient, c, 0, double **p)
    FIELD(stageqp_gradient, b, 8, double **p)
    FIELD(stageqp_gradient, h_l, 16, double **p)
    FIELD(stageqp_gradient, h_u, 24, double **p)
    FIELD(stageqp_gradient, x_l, 32, double **p)
    FIELD(stageqp_gradient, x_u, 40, double **p)
    CHECK(sizeof(stageqp_gradient) == 48);
    FIELD(stageqp_iteration, iterations, 0, int32_t *p)
    FIELD(stageqp_iteration, objective, 8, double *p)
    FIELD(stageqp_iteration, primal_residual, 16, double *p)
    FIELD(stageqp_iteration, dual_residual, 24, double *p)
    FIELD(stageqp_iteration, time, 32, double *p)
    FIELD(stageqp_nlp_result, status, 0, stageqp_status *p)
    FIELD(stageqp_nlp_result, iterations, 4, int32_t *p)
    FIELD(stageqp_nlp_result, x, 8, const double **p)
    FIELD(stageqp_nlp_result, y, 16, const double **p)
    FIELD(stageqp_nlp_result, z, 24, const double **p)
    FIELD(stageqp_nlp_result, z_box, 32, const double **p)
    FIELD(stageqp_nlp_result, objective, 40, double *p)
    FIELD(stageqp_nlp_result, primal_residual, 48, double *p)
    FIELD(stageqp_nlp_result, dual_residual, 56, double *p)
    FIELD(stageqp_nlp_result, complementarity, 64, double *p)
    FIELD(stageqp_nlp_result, setup_time, 72, double *p)
    FIELD(stageqp_nlp_result, solve_time, 80, double *p)
    FIELD(stageqp_nlp_result, derivative_time, 88, double *p)
    FIELD(stageqp_nlp_result, linear_algebra_time, 96, double *p)
    FIELD(stageqp_nlp_result, other_time, 104, double *p)
    FIELD(stageqp_nlp_result, message, 112, const char **p)
    FIELD(stageqp_nlp_result, failed_term, 120, int32_t *p)
    FIELD(stageqp_nlp_result, failed_stage, 124, int32_t *p)
    FIELD(stageqp_nlp_result, backend, 128, stageqp_backend *p)
    FIELD(stageqp_nlp_result, n, 132, int32_t *p)
    FIELD(stageqp_nlp_result, p, 136, int32_t *p)
    FIELD(stageqp_nlp_result, m, 140, int32_t *p)
    FIELD(stageqp_nlp_result, device_launches, 144, int64_t *p)
    FIELD(stageqp_nlp_result, device_bytes, 152, int64_t *p)
    FIELD(stageqp_device, option, 0, const char **p)
    FIELD(stageqp_device, name, 8, const char **p)
    FIELD(stageqp_device, platform, 16, const char **p)
    FIELD(stageqp_device, is_gpu, 24, int32_t *p)
    FIELD(stageqp_device, has_double_precision, 28, int32_t *p)
    FIELD(stageqp_device, memory, 32, int64_t *p)
    FIELD(stageqp_sparse_data, n, 0, int32_t *p)
    FIELD(stageqp_sparse_data, p, 4, int32_t *p)
    FIELD(stageqp_sparse_data, m, 8, int32_t *p)
    FIELD(stageqp_sparse_data, P, 16, const stageqp_csc **p)
    FIELD(stageqp_sparse_data, c, 24, const double **p)
    FIELD(stageqp_sparse_data, A, 32, const stageqp_csc **p)
    FIELD(stageqp_sparse_data, b, 40, const double **p)
    FIELD(stageqp_sparse_data, G, 48, const stageqp_csc **p)
    FIELD(stageqp_sparse_data, h_l, 56, const double **p)
    FIELD(stageqp_sparse_data, h_u, 64, const double **p)
    FIELD(stageqp_sparse_data, x_l, 72, const double **p)
    FIELD(stageqp_sparse_data, x_u, 80, const double **p)
    CHECK(sizeof(stageqp_sparse_data) == 88);
    FIELD(stageqp_dense_data, n, 0, int32_t *p)
    FIELD(stageqp_dense_data, p, 4, int32_t *p)
    FIELD(stageqp_dense_data, m, 8, int32_t *p)
    FIELD(stageqp_dense_data, order, 12, stageqp_order *p)
    FIELD(stageqp_dense_data, P, 16, const double **p)
    FIELD(stageqp_dense_data, c, 24, const double **p)
    FIELD(stageqp_dense_data, A, 32, const double **p)
    FIELD(stageqp_dense_data, b, 40, const double **p)
    FIELD(stageqp_dense_data, G, 48, const double **p)
    FIELD(stageqp_dense_data, h_l, 56, const double **p)
    FIELD(stageqp_dense_data, h_u, 64, const double **p)
    FIELD(stageqp_dense_data, x_l, 72, const double **p)
    FIELD(stageqp_dense_data, x_u, 80, const double **p)
    CHECK(sizeof(stageqp_dense_data) == 88);
    FIELD(stageqp_result, status, 0, stageqp_status *p)
    FIELD(stageqp_result, iterations, 4, int32_t *p)
    FIELD(stageqp_result, x, 8, const double **p)
    FIELD(stageqp_result, y, 16, const double **p)
    FIELD(stageqp_result, z, 24, const double **p)
    FIELD(stageqp_result, z_box, 32, const double **p)
    FIELD(stageqp_result, objective, 40, double *p)
    FIELD(stageqp_result, primal_residual, 48, double *p)
    FIELD(stageqp_result, dual_residual, 56, double *p)
    FIELD(stageqp_result, duality_gap, 64, double *p)
    FIELD(stageqp_result, setup_time, 72, double *p)
    FIELD(stageqp_result, solve_time, 80, double *p)
    FIELD(stageqp_result, factor_time, 88, double *p)
    FIELD(stageqp_result, substitution_time, 96, double *p)
    FIELD(stageqp_result, other_time, 104, double *p)
    FIELD(stageqp_result, backend, 112, stageqp_backend *p)
    FIELD(stageqp_result, algorithm, 116, stageqp_algorithm *p)
    FIELD(stageqp_result, factorizations, 120, int32_t *p)
    FIELD(stageqp_result, n, 124, int32_t *p)
    FIELD(stageqp_result, p, 128, int32_t *p)
    FIELD(stageqp_result, m, 132, int32_t *p)
    FIELD(stageqp_result, h_violation, 136, const double **p)
    FIELD(stageqp_result, x_violation, 144, const double **p)
    FIELD(stageqp_result, work, 152, double *p)
    FIELD(stageqp_result, algorithm_note, 160, const char **p)
    FIELD(stageqp_structure, backend, 0, stageqp_backend *p)
    FIELD(stageqp_structure, stages, 4, int32_t *p)
    FIELD(stageqp_structure, stage_sizes, 8, const int32_t **p)
    FIELD(stageqp_structure, stage_of, 16, const int32_t **p)
    FIELD(stageqp_structure, globals, 24, int32_t *p)
    FIELD(stageqp_structure, chains, 28, int32_t *p)
    FIELD(stageqp_structure, threads, 32, int32_t *p)
    FIELD(stageqp_structure, flops, 40, double *p)
    FIELD(stageqp_structure, critical_flops, 48, double *p)
}

static void codes(void) {
#if !defined(STAGEQP_CASADI) || !defined(STAGEQP_VERSION_MAJOR) || !defined(STAGEQP_VERSION_MINOR) || !defined(STAGEQP_VERSION_PATCH)
#error a macro is missing
#endif
#if !defined(STAGEQP_CASADI_COUNTED)
#error a macro is missing
#endif
    CHECK(STAGEQP_MAX_DIMENSION >= 50000000);
    CHECK(STAGEQP_MAX_ENTRIES >= 250000000);
    CHECK(STAGEQP_GLOBALS == -2);
    CHECK(STAGEQP_ALL_STAGES == -1);
    CHECK(STAGEQP_OK == 0);
    CHECK(STAGEQP_ERROR_MISSING == 1);
    CHECK(STAGEQP_ERROR_DIMENSION == 2);
    CHECK(STAGEQP_ERROR_INVALID_VALUE == 3);
    CHECK(STAGEQP_ERROR_INVALID_INDEX == 4);
    CHECK(STAGEQP_ERROR_NOT_SYMMETRIC == 5);
    CHECK(STAGEQP_ERROR_CROSSED_BOUNDS == 6);
    CHECK(STAGEQP_ERROR_PATTERN_CHANGED == 7);
    CHECK(STAGEQP_ERROR_UNKNOWN_OPTION == 8);
    CHECK(STAGEQP_ERROR_INVALID_OPTION == 9);
    CHECK(STAGEQP_ERROR_TOO_LARGE == 10);
    CHECK(STAGEQP_ERROR_OUT_OF_MEMORY == 11);
    CHECK(STAGEQP_ERROR_IO == 12);
    CHECK(STAGEQP_ERROR_PARSE == 13);
    CHECK(STAGEQP_ERROR_INVALID_STATE == 14);
    CHECK(STAGEQP_ERROR_INTERNAL == 15);
    CHECK(STAGEQP_ERROR_WRONG_DERIVATIVE == 16);
    CHECK(STAGEQP_ERROR_DEVICE == 17);
    CHECK(STAGEQP_UNSOLVED == 0);
    CHECK(STAGEQP_SOLVED == 1);
    CHECK(STAGEQP_PRIMAL_INFEASIBLE == 2);
    CHECK(STAGEQP_DUAL_INFEASIBLE == 3);
    CHECK(STAGEQP_ITERATION_LIMIT == 4);
    CHECK(STAGEQP_TIME_LIMIT == 5);
    CHECK(STAGEQP_NUMERICAL_FAILURE == 6);
    CHECK(STAGEQP_NONCONVEX == 7);
    CHECK(STAGEQP_EVALUATION_FAILED == 8);
    CHECK(STAGEQP_LOCALLY_INFEASIBLE == 9);
    CHECK(STAGEQP_STOPPED == 10);
    CHECK(STAGEQP_STEP_TAKEN == 11);
    CHECK(STAGEQP_BACKEND_MULTISTAGE == 1);
    CHECK(STAGEQP_BACKEND_SPARSE == 2);
    CHECK(STAGEQP_BACKEND_DENSE == 3);
    CHECK(STAGEQP_ALGORITHM_IPM == 1);
    CHECK(STAGEQP_ALGORITHM_ALM == 2);
    CHECK(STAGEQP_ALGORITHM_ACTIVE_SET == 3);
    CHECK(STAGEQP_LOWER == 1 && STAGEQP_UPPER == 2 && sizeof(stageqp_side) == 4);
    CHECK(STAGEQP_WORK_LIMIT == 12);
    CHECK(STAGEQP_ROW_MAJOR == 0);
    CHECK(STAGEQP_COLUMN_MAJOR == 1);
    CHECK(STAGEQP_NO_EXPR == -1);
    CHECK(STAGEQP_ADD == 1);
    CHECK(STAGEQP_SUB == 2);
    CHECK(STAGEQP_MUL == 3);
    CHECK(STAGEQP_DIV == 4);
    CHECK(STAGEQP_POW == 5);
    CHECK(STAGEQP_ATAN2 == 6);
    CHECK(STAGEQP_NEG == 101);
    CHECK(STAGEQP_SQRT == 102);
    CHECK(STAGEQP_EXP == 103);
    CHECK(STAGEQP_LOG == 104);
    CHECK(STAGEQP_SIN == 105);
    CHECK(STAGEQP_COS == 106);
    CHECK(STAGEQP_TAN == 107);
    CHECK(STAGEQP_ASIN == 108);
    CHECK(STAGEQP_ACOS == 109);
    CHECK(STAGEQP_ATAN == 110);
    CHECK(STAGEQP_SINH == 111);
    CHECK(STAGEQP_COSH == 112);
    CHECK(STAGEQP_TANH == 113);
    CHECK(STAGEQP_COST == 1);
    CHECK(STAGEQP_RESIDUAL == 2);
    CHECK(STAGEQP_EQUALITY == 3);
    CHECK(STAGEQP_INEQUALITY == 4);
    CHECK(STAGEQP_INITIAL == 1);
    CHECK(STAGEQP_STAGE == 2);
    CHECK(STAGEQP_INTERSTAGE == 3);
    CHECK(STAGEQP_TERMINAL == 4);
    CHECK(STAGEQP_EVERY == 5);
    CHECK(STAGEQP_RK4 == 1);
    CHECK(STAGEQP_IMPLICIT_EULER == 2);
    CHECK(STAGEQP_RADAU == 3);
    CHECK(STAGEQP_GAUSS_LEGENDRE == 4);
    CHECK(STAGEQP_MIN == 7);
    CHECK(STAGEQP_MAX == 8);
    CHECK(STAGEQP_HYPOT == 9);
    CHECK(STAGEQP_LESS == 10);
    CHECK(STAGEQP_LESS_EQUAL == 11);
    CHECK(STAGEQP_GREATER == 12);
    CHECK(STAGEQP_GREATER_EQUAL == 13);
    CHECK(STAGEQP_EQUAL == 14);
    CHECK(STAGEQP_ABS == 114);
    CHECK(STAGEQP_SIGN == 115);
    CHECK(STAGEQP_LINEAR == 1);
    CHECK(STAGEQP_CUBIC == 2);
    CHECK(!strcmp(stageqp_status_string(0), "unsolved"));
    CHECK(!strcmp(stageqp_status_string(1), "solved"));
    CHECK(!strcmp(stageqp_status_string(2), "primal_infeasible"));
    CHECK(!strcmp(stageqp_status_string(3), "dual_infeasible"));
    CHECK(!strcmp(stageqp_status_string(4), "iteration_limit"));
    CHECK(!strcmp(stageqp_status_string(5), "time_limit"));
    CHECK(!strcmp(stageqp_status_string(6), "numerical_failure"));
    CHECK(!strcmp(stageqp_status_string(7), "nonconvex"));
    CHECK(!strcmp(stageqp_status_string(8), "evaluation_failed"));
    CHECK(!strcmp(stageqp_status_string(9), "locally_infeasible"));
    CHECK(!strcmp(stageqp_status_string(10), "stopped"));
    CHECK(!strcmp(stageqp_status_string(11), "step_taken"));
}

static void options(stageqp_settings *settings) {
    DOUBLE("eps_abs", 0.5);
    DOUBLE("eps_rel", 0.5);
    DOUBLE("time_limit", 0.5);
    DOUBLE("max_work", 1e6);
    DOUBLE("column_memory", 1e6);
    DOUBLE("relaxation", 0.5);
    INT("max_iter", 1);
    INT("threads", 1);
    INT("warm_start", 1);
    INT("verbose", 1);
    INT("fallback", 1);
    INT("low_rank", 1);
    STRING("algorithm", "auto");
    STRING("algorithm", "ipm");
    STRING("algorithm", "alm");
    STRING("algorithm", "active_set");
    STRING("kkt", "auto");
    STRING("kkt", "multistage");
    STRING("kkt", "sparse");
    STRING("kkt", "dense");
    STRING("simd", "auto");
    STRING("simd", "scalar");
    STRING("nlp_method", "auto");
    STRING("nlp_method", "sqp");
    STRING("nlp_method", "lifted");
    STRING("nlp_method", "hykkt");
    STRING("hessian", "auto");
    STRING("hessian", "gauss_newton");
    STRING("hessian", "exact");
    STRING("device", "auto");
    STRING("device", "cpu");
    STRING("device", "opencl");
    STRING("device", "opencl:1");
}
// clang-format on

int main(void) {
    stageqp_settings *settings = stageqp_settings_new();
    functions();
    types();
    codes();
    options(settings);
    stageqp_settings_free(settings);
    return 0;
}
