// Times a sequence of QPs through qpOASES's interface. It is compiled against the original and against the drop-in.
//
// usage: qpoases_steps new|hotstart default|mpc <STEPS >ANSWERS
//
// Both files hold doubles. STEPS has the numbers of steps, variables and rows, and then each step's H, g, A, lb, ub,
// lbA and ubA. ANSWERS has each step's seconds, return value, x and y.
#include <qpOASES.hpp>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

using Values = std::vector<double>;

// Each step's time is its best of these.
const int TURNS = 5;
// So many that qpOASES is never cut short.
const int MOST_CHANGES = 10000;

static Values read_values(size_t count) {
    Values values(count);
    if (count > 0 && fread(values.data(), sizeof(double), count, stdin) != count) {
        fputs("the steps end too early\n", stderr);
        exit(1);
    }
    return values;
}

// Programs pass null where they have no limits.
static const double *or_null(const Values &limits) {
    const auto is_finite = [](double limit) { return fabs(limit) < qpOASES::INFTY; };
    return std::any_of(limits.begin(), limits.end(), is_finite) ? limits.data() : nullptr;
}

struct Step {
    Values H, g, A, lb, ub, lbA, ubA;
};

class Controller {
public:
    Controller(int n, int m, bool is_mpc) : n_(n), m_(m), kept_(n, m) {
        if (is_mpc)
            options_.setToMPC();
        options_.printLevel = qpOASES::PL_NONE;
        kept_.setOptions(options_);
    }

    // The step is a copy, since qpOASES may write to H. It lasts until the next one, since qpOASES may read it then.
    void receive(const Step &step) {
        std::swap(step_, last_);
        step_ = step;
        lb_ = or_null(step_.lb);
        ub_ = or_null(step_.ub);
        lbA_ = or_null(step_.lbA);
        ubA_ = or_null(step_.ubA);
    }

    int solve_anew(double *x, double *y) {
        qpOASES::QProblem problem(n_, m_);
        problem.setOptions(options_);
        return answer(problem, init(problem), x, y);
    }

    // Where a hotstart fails, a careful program starts again.
    int solve_hot(double *x, double *y) {
        int nWSR = MOST_CHANGES;
        const bool is_solved =
            kept_.isInitialised() && kept_.hotstart(step_.H.data(), step_.g.data(), step_.A.data(), lb_, ub_, lbA_,
                                                    ubA_, nWSR) == qpOASES::SUCCESSFUL_RETURN;
        return answer(kept_, is_solved ? qpOASES::SUCCESSFUL_RETURN : init(kept_), x, y);
    }

private:
    int init(qpOASES::QProblem &problem) {
        int nWSR = MOST_CHANGES;
        return problem.init(step_.H.data(), step_.g.data(), step_.A.data(), lb_, ub_, lbA_, ubA_, nWSR);
    }

    static int answer(const qpOASES::QProblem &problem, int code, double *x, double *y) {
        problem.getPrimalSolution(x);
        problem.getDualSolution(y);
        return code;
    }

    int n_, m_;
    qpOASES::Options options_;
    qpOASES::SQProblem kept_;
    Step step_, last_;
    const double *lb_ = nullptr, *ub_ = nullptr, *lbA_ = nullptr, *ubA_ = nullptr;
};

int main(int count, char **arguments) {
    if (count != 3) {
        fputs("usage: qpoases_steps new|hotstart default|mpc <STEPS >ANSWERS\n", stderr);
        return 2;
    }
    const bool is_hot = arguments[1] == std::string("hotstart");
    const bool is_mpc = arguments[2] == std::string("mpc");
    const Values sizes = read_values(3);
    const size_t n = size_t(sizes[1]);
    const size_t m = size_t(sizes[2]);
    std::vector<Step> steps;
    while (steps.size() < size_t(sizes[0]))
        steps.push_back({read_values(n * n), read_values(n), read_values(m * n), read_values(n), read_values(n),
                         read_values(m), read_values(m)});

    std::vector<Values> answers(steps.size(), Values(2 + 2 * n + m, INFINITY));
    for (int turn = 0; turn < TURNS; turn++) {
        Controller controller{int(n), int(m), is_mpc};
        for (size_t k = 0; k < steps.size(); k++) {
            Values &answer = answers[k];
            double *x = &answer[2];
            controller.receive(steps[k]);
            const auto started = std::chrono::steady_clock::now();
            answer[1] = is_hot ? controller.solve_hot(x, x + n) : controller.solve_anew(x, x + n);
            const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - started;
            answer[0] = std::min(answer[0], taken.count());
        }
    }
    for (const Values &answer : answers)
        fwrite(answer.data(), sizeof(double), answer.size(), stdout);
}
