/* Solves the problem of generate.py with the code that it generates. The argument is Ipopt's optimum. */
#include "../c/check.h"
#include "pendulum.h"

int main(int argc, char **argv) {
    const stageqp_casadi_function value = STAGEQP_CASADI(step), jacobian = STAGEQP_CASADI(step_jacobian);
    const stageqp_casadi_function hessian = STAGEQP_CASADI(step_hessian);
    const stageqp_casadi_counted cost = STAGEQP_CASADI_COUNTED(errors);
    const double gravity = 0.9, rest[] = {0, 0};
    CHECK(argc == 2);
    for (int derivatives = 0; derivatives <= 2; derivatives++) {
        stageqp_model *model;
        stageqp_nlp *nlp;
        OK(stageqp_model_new(&model, 30, 3, 0, 1));
        REFUSED(stageqp_model_add_casadi(model, STAGEQP_EQUALITY, STAGEQP_STAGE, &value, NULL, NULL, NULL),
                STAGEQP_ERROR_DIMENSION, "input 0");
        REFUSED(stageqp_model_add_casadi(model, STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, &value, &value, NULL, NULL),
                STAGEQP_ERROR_DIMENSION, "Jacobian");
        OK(stageqp_model_add_casadi(model, STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, &value,
                                    derivatives > 0 ? &jacobian : NULL, derivatives > 1 ? &hessian : NULL, NULL));
        OK(stageqp_model_add_casadi_counted(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, &cost, NULL, NULL, NULL));
        OK(stageqp_nlp_setup(&nlp, model, NULL));
        stageqp_model_free(model);
        OK(stageqp_nlp_set_string(nlp, "hessian", "exact"));
        OK(stageqp_nlp_set_parameters(nlp, STAGEQP_ALL_STAGES, &gravity));
        OK(stageqp_nlp_set_initial_state(nlp, 2, rest));
        CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
        NEAR(stageqp_nlp_get_result(nlp)->objective, atof(argv[1]));
        OK(stageqp_nlp_check_derivatives(nlp, 1e-5));
        stageqp_nlp_free(nlp);
    }
    return 0;
}
