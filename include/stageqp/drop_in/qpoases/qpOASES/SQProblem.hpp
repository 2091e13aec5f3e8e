// As QProblem, with a hotstart that takes new matrices.
#ifndef STAGEQP_QPOASES_SQPROBLEM_HPP
#define STAGEQP_QPOASES_SQPROBLEM_HPP

#include "QProblem.hpp"

namespace qpOASES {

class SQProblem : public QProblem {
public:
    STAGEQP_TAGGED_DEFAULTS(SQProblem);
    STAGEQP_TAGGED SQProblem(int_t nV, int_t nC, HessianType type = HST_UNKNOWN, BooleanType = BT_TRUE)
        : QProblem(nV, nC, type) {}

    using QProblem::hotstart;

    STAGEQP_TAGGED returnValue hotstart(const real_t *H, const real_t *g, const real_t *A, const real_t *lb,
                                        const real_t *ub, const real_t *lbA, const real_t *ubA, int_t &nWSR,
                                        real_t *cputime = nullptr, const Bounds * = nullptr,
                                        const Constraints * = nullptr) {
        return run({STAGEQP_QPOASES_NEW_MATRICES, H, g, A, lb, ub, lbA, ubA, 0, cputime, {}, {}}, nWSR);
    }

    STAGEQP_TAGGED returnValue hotstart(SymmetricMatrix *H, const real_t *g, Matrix *A, const real_t *lb,
                                        const real_t *ub, const real_t *lbA, const real_t *ubA, int_t &nWSR,
                                        real_t *cputime = nullptr, const Bounds * = nullptr,
                                        const Constraints * = nullptr) {
        return run({STAGEQP_QPOASES_NEW_MATRICES, {}, g, {}, lb, ub, lbA, ubA, 0, cputime, {}, {}}, H, A, nWSR);
    }
};

} // namespace qpOASES

#endif
