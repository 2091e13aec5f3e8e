// As QProblemB, and subject to lbA <= Ax <= ubA. Matrices go row after row.
#ifndef STAGEQP_QPOASES_QPROBLEM_HPP
#define STAGEQP_QPOASES_QPROBLEM_HPP

#include "QProblemB.hpp"

namespace qpOASES {

class QProblem : public QProblemB {
public:
    STAGEQP_TAGGED_DEFAULTS(QProblem);
    STAGEQP_TAGGED QProblem(int_t nV, int_t nC, HessianType type = HST_UNKNOWN, BooleanType = BT_TRUE)
        : QProblemB(nV, nC, type) {}

    STAGEQP_TAGGED returnValue init(const real_t *H, const real_t *g, const real_t *A, const real_t *lb,
                                    const real_t *ub, const real_t *lbA, const real_t *ubA, int_t &nWSR,
                                    real_t *cputime = nullptr, const real_t *xOpt = nullptr,
                                    const real_t *yOpt = nullptr, const Bounds * = nullptr,
                                    const Constraints * = nullptr, const real_t * = nullptr) {
        return run({STAGEQP_QPOASES_INIT, H, g, A, lb, ub, lbA, ubA, 0, cputime, xOpt, yOpt}, nWSR);
    }

    STAGEQP_TAGGED returnValue init(SymmetricMatrix *H, const real_t *g, Matrix *A, const real_t *lb, const real_t *ub,
                                    const real_t *lbA, const real_t *ubA, int_t &nWSR, real_t *cputime = nullptr,
                                    const real_t *xOpt = nullptr, const real_t *yOpt = nullptr,
                                    const Bounds * = nullptr, const Constraints * = nullptr, const real_t * = nullptr) {
        return run({STAGEQP_QPOASES_INIT, {}, g, {}, lb, ub, lbA, ubA, 0, cputime, xOpt, yOpt}, H, A, nWSR);
    }

    STAGEQP_TAGGED returnValue hotstart(const real_t *g, const real_t *lb, const real_t *ub, const real_t *lbA,
                                        const real_t *ubA, int_t &nWSR, real_t *cputime = nullptr,
                                        const Bounds * = nullptr, const Constraints * = nullptr) {
        return run({STAGEQP_QPOASES_NEW_VECTORS, {}, g, {}, lb, ub, lbA, ubA, 0, cputime, {}, {}}, nWSR);
    }

    STAGEQP_TAGGED int_t getNC() const { return count_constraints(); }
    STAGEQP_TAGGED int_t getNEC() const { return count_equalities(getNV(), getNC()); }
    STAGEQP_TAGGED int_t getNAC() const { return count_active(getNV(), getNC()); }
    STAGEQP_TAGGED int_t getNIAC() const { return getNC() - getNAC(); }

    STAGEQP_TAGGED returnValue getConstraints(Constraints &constraints) const {
        return report_set(constraints, getNV(), getNC());
    }
};

} // namespace qpOASES

#endif
