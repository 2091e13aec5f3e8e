// min x'Hx/2 + g'x subject to lb <= x <= ub. A null limit is infinite, in hotstart too.
#ifndef STAGEQP_QPOASES_QPROBLEMB_HPP
#define STAGEQP_QPOASES_QPROBLEMB_HPP

#include "stageqp_problem.hpp"

namespace qpOASES {

// The unnamed arguments, here and in the derived classes, are hints that cannot change a unique solution: whether to
// allocate dense matrices, guesses of the working set, and a Cholesky factor of H.
class QProblemB : public stageqp_layer::Problem {
public:
    STAGEQP_TAGGED_DEFAULTS(QProblemB);
    STAGEQP_TAGGED QProblemB(int_t nV, HessianType type = HST_UNKNOWN, BooleanType = BT_TRUE) : Problem(nV, 0, type) {}

    STAGEQP_TAGGED returnValue init(const real_t *H, const real_t *g, const real_t *lb, const real_t *ub, int_t &nWSR,
                                    real_t *cputime = nullptr, const real_t *xOpt = nullptr,
                                    const real_t *yOpt = nullptr, const Bounds * = nullptr, const real_t * = nullptr) {
        return run({STAGEQP_QPOASES_INIT, H, g, {}, lb, ub, {}, {}, 0, cputime, xOpt, yOpt}, nWSR);
    }

    STAGEQP_TAGGED returnValue init(SymmetricMatrix *H, const real_t *g, const real_t *lb, const real_t *ub,
                                    int_t &nWSR, real_t *cputime = nullptr, const real_t *xOpt = nullptr,
                                    const real_t *yOpt = nullptr, const Bounds * = nullptr, const real_t * = nullptr) {
        const Call call{STAGEQP_QPOASES_INIT, {}, g, {}, lb, ub, {}, {}, 0, cputime, xOpt, yOpt};
        return run(call, H, nullptr, nWSR);
    }

    STAGEQP_TAGGED returnValue hotstart(const real_t *g, const real_t *lb, const real_t *ub, int_t &nWSR,
                                        real_t *cputime = nullptr, const Bounds * = nullptr) {
        return run({STAGEQP_QPOASES_NEW_VECTORS, {}, g, {}, lb, ub, {}, {}, 0, cputime, {}, {}}, nWSR);
    }

protected:
    STAGEQP_TAGGED QProblemB(int_t nV, int_t nC, HessianType type) : Problem(nV, nC, type) {}
};

} // namespace qpOASES

#endif
