// Problems in qpOASES's form, and a test of their optimality conditions that needs nothing of the solver's.
#ifndef TESTS_QPOASES_PROBLEMS_HPP
#define TESTS_QPOASES_PROBLEMS_HPP

#include "expect.h"

#include <qpOASES.hpp>
#include <random>
#include <vector>

typedef std::vector<double> Values;

const double KKT_TOLERANCE = 1e-6;

// An empty array is passed as null.
inline const double *array(const Values &values) { return values.empty() ? nullptr : values.data(); }

inline double dot(const double *row, const Values &x) {
    double sum = 0;
    for (size_t j = 0; j < x.size(); j++)
        sum += row[j] * x[j];
    return sum;
}

inline Values primal(const qpOASES::QProblemB &solver) {
    Values x(size_t(solver.getNV()), NAN);
    CHECK(solver.getPrimalSolution(x.data()) == qpOASES::SUCCESSFUL_RETURN);
    return x;
}

struct Qp {
    Values H, g, A, lb, ub, lbA, ubA;

    size_t n() const { return g.size(); }
    size_t m() const { return A.size() / n(); }

    qpOASES::SQProblem new_solver(qpOASES::HessianType type = qpOASES::HST_UNKNOWN) const {
        return qpOASES::SQProblem(int(n()), int(m()), type);
    }

    int init(qpOASES::QProblem &solver, double *cputime = nullptr, const double *x = nullptr,
             const double *y = nullptr) const {
        int nWSR = 1;
        return solver.init(array(H), array(g), array(A), array(lb), array(ub), array(lbA), array(ubA), nWSR, cputime, x,
                           y);
    }

    int hotstart(qpOASES::QProblem &solver, double *cputime = nullptr) const {
        int nWSR = 1;
        return solver.hotstart(array(g), array(lb), array(ub), array(lbA), array(ubA), nWSR, cputime);
    }

    int hotstart_with_matrices(qpOASES::SQProblem &solver) const {
        int nWSR = 1;
        return solver.hotstart(array(H), array(g), array(A), array(lb), array(ub), array(lbA), array(ubA), nWSR);
    }

    // Hx + g = y_bounds + A'y_rows, where a positive multiplier needs the lower limit and a negative one the upper.
    bool is_solved_by(const qpOASES::QProblemB &solver) const {
        const Values x = primal(solver);
        Values y(n() + m(), NAN);
        bool holds = solver.isSolved() && solver.getDualSolution(y.data()) == qpOASES::SUCCESSFUL_RETURN;
        double objective = dot(g.data(), x);
        for (size_t j = 0; j < n(); j++) {
            double slope = g[j] - y[j];
            for (size_t i = 0; !H.empty() && i < n(); i++) {
                slope += (H[j * n() + i] + H[i * n() + j]) / 2 * x[i];
                objective += x[j] * H[j * n() + i] * x[i] / 2;
            }
            for (size_t i = 0; i < m(); i++)
                slope -= A[i * n() + j] * y[n() + i];
            holds &= fabs(slope) <= KKT_TOLERANCE && fits(x[j], y[j], lb, ub, j);
        }
        for (size_t i = 0; i < m(); i++)
            holds &= fits(dot(&A[i * n()], x), y[n() + i], lbA, ubA, i);
        return holds && fabs(solver.getObjVal() - objective) <= KKT_TOLERANCE * (1 + fabs(objective));
    }

    static bool fits(double value, double multiplier, const Values &lower, const Values &upper, size_t k) {
        const double above = lower.empty() ? INFINITY : value - lower[k];
        const double below = upper.empty() ? INFINITY : upper[k] - value;
        const double gap = fabs(multiplier) * fmin(multiplier > 0 ? above : below, 1);
        return fmin(above, below) >= -KKT_TOLERANCE && gap <= KKT_TOLERANCE * (1 + fabs(multiplier));
    }
};

// The problem of expect.h, with a second row that is not active.
inline Qp small_qp() { return {{4, 1, 1, 2}, {1, 1}, {1, 1, 1, -1}, {0, 0}, {0.7, 0.7}, {1, -5}, {1, 5}}; }

inline Values noise(size_t count, double size = 1) {
    static std::mt19937 generator;
    Values values(count);
    for (double &value : values)
        value = size * (2 * double(generator()) / generator.max() - 1);
    return values;
}

// Random least squares, whose H is singular if there are fewer residuals than variables and no damping.
inline Qp least_squares(size_t n, size_t residuals, double damping, double wish) {
    const Values columns = noise(n * residuals);
    const Values target = noise(residuals, wish);
    Qp qp;
    for (size_t i = 0; i < n; i++) {
        const Values column(&columns[i * residuals], &columns[i * residuals] + residuals);
        for (size_t j = 0; j < n; j++)
            qp.H.push_back(dot(&columns[j * residuals], column) + (i == j ? damping : 0));
        qp.g.push_back(-dot(target.data(), column));
    }
    return qp;
}

// Zero is feasible, and many limits are active.
inline Qp random_qp(size_t n, size_t m) {
    Qp qp = least_squares(n, n, 0.1, 10);
    qp.A = noise(m * n);
    qp.lb.assign(n, -0.4);
    qp.ub.assign(n, 0.5);
    qp.lbA.assign(m, -0.3);
    qp.ubA.assign(m, 0.6);
    return qp;
}

#endif
