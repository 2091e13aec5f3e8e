// qpOASES's options, with its values. Only printLevel takes effect: the others tune a method that does not run here.
#ifndef STAGEQP_QPOASES_OPTIONS_HPP
#define STAGEQP_QPOASES_OPTIONS_HPP

#include "Utils.hpp"

namespace qpOASES {

class Options {
public:
    STAGEQP_TAGGED Options() {}

    STAGEQP_TAGGED returnValue setToDefault() {
        *this = Options();
        return SUCCESSFUL_RETURN;
    }

    STAGEQP_TAGGED returnValue setToReliable() {
        setToDefault();
        enableFullLITests = BT_TRUE;
        enableCholeskyRefactorisation = 1;
        numRefinementSteps = 2;
        return SUCCESSFUL_RETURN;
    }

    STAGEQP_TAGGED returnValue setToMPC() {
        setToDefault();
        enableRamping = enableFlippingBounds = enableNZCTests = BT_FALSE;
        enableRegularisation = enableEqualities = BT_TRUE;
        enableDriftCorrection = numRefinementSteps = 0;
        numRegularisationSteps = 1;
        terminationTolerance = 1e9 * EPS;
        initialStatusBounds = ST_INACTIVE;
        return SUCCESSFUL_RETURN;
    }

    STAGEQP_TAGGED returnValue setToFast() { return setToMPC(); }

    // No values can contradict each other here.
    STAGEQP_TAGGED returnValue ensureConsistency() { return SUCCESSFUL_RETURN; }

    STAGEQP_TAGGED returnValue print() const {
        if (printLevel != PL_NONE)
            printf("StageQP as qpOASES: printLevel is %d, and no other option takes effect\n", int(printLevel));
        return SUCCESSFUL_RETURN;
    }

    PrintLevel printLevel = PL_MEDIUM;

    BooleanType enableDropInfeasibles = BT_FALSE;
    BooleanType enableEqualities = BT_FALSE;
    BooleanType enableFarBounds = BT_TRUE;
    BooleanType enableFlippingBounds = BT_TRUE;
    BooleanType enableFullLITests = BT_FALSE;
    BooleanType enableInertiaCorrection = BT_TRUE;
    BooleanType enableNZCTests = BT_TRUE;
    BooleanType enableRamping = BT_TRUE;
    BooleanType enableRegularisation = BT_FALSE;
    SubjectToStatus initialStatusBounds = ST_LOWER;

    int_t dropBoundPriority = 1;
    int_t dropEqConPriority = 1;
    int_t dropIneqConPriority = 1;
    int_t enableCholeskyRefactorisation = 0;
    int_t enableDriftCorrection = 1;
    int_t numRefinementSteps = 1;
    int_t numRegularisationSteps = 0;

    real_t boundRelaxation = 1e4;
    real_t boundTolerance = 1e6 * EPS;
    real_t epsDen = 1e3 * EPS;
    real_t epsFlipping = 1e3 * EPS;
    real_t epsIterRef = 1e2 * EPS;
    real_t epsLITests = 1e5 * EPS;
    real_t epsNZCTests = 3e3 * EPS;
    real_t epsNum = -1e3 * EPS;
    real_t epsRegularisation = 1e3 * EPS;
    real_t finalRamping = 1;
    real_t growFarBounds = 1e3;
    real_t initialFarBounds = 1e6;
    real_t initialRamping = 0.5;
    real_t maxDualJump = 1e8;
    real_t maxPrimalJump = 1e8;
    real_t rcondSMin = 1e-14;
    real_t terminationTolerance = 5e6 * EPS;
};

} // namespace qpOASES

#endif
