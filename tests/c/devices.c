/* Lists the devices and solves on the first. With an argument, that has to fail with those words. */
#include "check.h"

static int has_loaded_opencl(void) {
    char line[1024];
    int is_found = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    while (maps && fgets(line, sizeof line, maps)) {
        is_found |= strstr(line, "libOpenCL") != NULL;
    }
    if (maps) {
        fclose(maps);
    }
    return is_found;
}

static void check_list(void) {
    stageqp_devices *devices;
    REFUSED(stageqp_devices_new(NULL), STAGEQP_ERROR_MISSING, "out");
    OK(stageqp_devices_new(&devices));
    int32_t count = stageqp_devices_count(devices);
    for (int32_t k = 0; k < count; k++) {
        const stageqp_device *device = stageqp_devices_get(devices, k);
        CHECK(atoi(device->option + strlen("opencl:")) == k && *device->name && *device->platform &&
              device->memory > 0);
    }
    CHECK(!stageqp_devices_get(devices, count) && !stageqp_devices_get(devices, -1) && !stageqp_devices_get(NULL, 0));
    CHECK(stageqp_devices_count(NULL) == 0);
    stageqp_devices_free(devices);
    stageqp_devices_free(NULL);
}

static void check_solves(stageqp_nlp *nlp, int is_on_device) {
    OK(stageqp_nlp_reset(nlp));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);
    NEAR(result->x[7], 2);
    CHECK((result->device_launches > 0) == is_on_device && (result->device_bytes > 0) == is_on_device);
}

int main(int argc, char **argv) {
    stageqp_model *model;
    stageqp_nlp *nlp;
    OK(stageqp_model_new(&model, 9, 1, 0, 0));
    stageqp_expr error =
        stageqp_expr_binary(model, STAGEQP_SUB, stageqp_expr_variable(model, 0), stageqp_expr_constant(model, 2));
    OK(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 1, &error, NULL));
    stageqp_expr excess = stageqp_expr_binary(model, STAGEQP_SUB, error, stageqp_expr_constant(model, 1));
    OK(stageqp_model_add_term(model, STAGEQP_INEQUALITY, STAGEQP_EVERY, 1, &excess, NULL));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    check_solves(nlp, 0);
    CHECK(!has_loaded_opencl());

    check_list();
    stageqp_error code = stageqp_nlp_set_string(nlp, "device", "opencl");
    if (argc == 1) {
        OK(code);
        check_solves(nlp, 1);
    } else if (code != STAGEQP_OK) {
        REFUSED(code, strstr(argv[1], "memory") ? STAGEQP_ERROR_OUT_OF_MEMORY : STAGEQP_ERROR_DEVICE, argv[1]);
        check_solves(nlp, 0);
    } else {
        OK(stageqp_nlp_reset(nlp));
        CHECK(stageqp_nlp_solve(nlp) == STAGEQP_NUMERICAL_FAILURE);
        CHECK(strstr(stageqp_nlp_get_result(nlp)->message, argv[1]));
    }
    OK(stageqp_nlp_set_string(nlp, "device", "cpu"));
    check_solves(nlp, 0);
    stageqp_nlp_free(nlp);
    return 0;
}
