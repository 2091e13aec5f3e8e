// Nonlinear MPC drives a lap as fast as it can, with the track and the tyre as tables, and draws the line it took.
// usage: racing [TRACK.csv [PICTURE.svg]]      With no track, or -, it makes one up.
#include "track.h"
#include <algorithm>
#include <array>
#include <stageqp.hpp>

namespace {

// The car, in SI units: a single track with the same tyre curve on both axles.
constexpr double MASS = 1200, INERTIA = 1800, FRONT = 1.3, REAR = 1.4, GRAVITY = 9.81, HALF_WIDTH = 1;
constexpr double LEAST_SPEED = 5, TOP_SPEED = 45, BRAKING = 7, DRIVE = 4, CORNERING = 8.5, MOST_SLIP = 0.11;
// The controller plans this many periods ahead, and keeps a margin to the edges.
constexpr int HORIZON = 40, SUBSTEPS = 3;
constexpr double PERIOD = 0.1, MARGIN = 0.3, STATION_SPACING = 4;

// The state lies along the centre line: progress, offset to the left, and heading relative to the line.
const stageqp::Names STATES = {"progress", "offset", "heading", "forward", "sideways", "yaw rate", "steering"};
template <class Scalar> using State = std::array<Scalar, 7>;

// A tyre's side force as a share of its load, by Pacejka's formula. The controller has it only as measured points.
double true_grip(double slip) { return std::sin(1.45 * std::atan(9 * slip)); }

template <class Scalar> std::array<Scalar, 2> slip_angles(const State<Scalar> &state) {
    const auto &[progress, offset, heading, forward, sideways, yaw_rate, steering] = state;
    return {steering - (sideways + FRONT * yaw_rate) / forward, (REAR * yaw_rate - sideways) / forward};
}

// Written once, for the controller's expressions and for the numbers of the simulated car.
template <class Scalar, class Grip>
State<Scalar> rates(const State<Scalar> &state, Scalar acceleration, Scalar steering_rate, Scalar curvature,
                    Grip grip) {
    using std::cos, std::sin;
    const auto &[progress, offset, heading, forward, sideways, yaw_rate, steering] = state;
    const auto [front_slip, rear_slip] = slip_angles(state);
    const double load = MASS * GRAVITY / (FRONT + REAR);
    const Scalar front = load * REAR * grip(front_slip), rear = load * FRONT * grip(rear_slip);
    const Scalar along = (forward * cos(heading) - sideways * sin(heading)) / (1 - offset * curvature);
    return {along,
            forward * sin(heading) + sideways * cos(heading),
            yaw_rate - curvature * along,
            acceleration - front * sin(steering) / MASS + sideways * yaw_rate,
            (front * cos(steering) + rear) / MASS - forward * yaw_rate,
            (FRONT * front * cos(steering) - REAR * rear) / INERTIA,
            steering_rate};
}

// The track by progress. Each list has a value for each station, and the first again to close the lap.
struct Circuit {
    std::vector<double> progress, x, y, normal_x, normal_y, curvature, left, right, safe_speed;

    Circuit(const track &course, double length) {
        const int count = course.count;
        const double spacing = length / count;
        for (int k = 0; k <= count; k++) {
            const station at = course.stations[k % count];
            double before[2], own[2], after[2];
            track_normal(&course, (k + count - 1) % count, before);
            track_normal(&course, k % count, own);
            track_normal(&course, (k + 1) % count, after);
            const double turn =
                std::atan2(before[0] * after[1] - before[1] * after[0], before[0] * after[0] + before[1] * after[1]);
            const double bend = turn / (2 * spacing), radius = 1 / (std::abs(bend) + 1e-9);
            progress.push_back(k * spacing);
            x.push_back(at.x);
            y.push_back(at.y);
            normal_x.push_back(own[0]);
            normal_y.push_back(own[1]);
            curvature.push_back(bend);
            // Progress means nothing at the centre of a bend, so the car stays well short of it.
            left.push_back(std::min(at.left - HALF_WIDTH, 0.6 * radius));
            right.push_back(std::min(at.right - HALF_WIDTH, 0.6 * radius));
            safe_speed.push_back(std::clamp(std::sqrt(0.8 * CORNERING * radius), LEAST_SPEED + 1, TOP_SPEED));
        }
        // From a safe speed, gentle braking makes every bend that follows.
        for (int k = 2 * count; k-- > 0;) {
            const double next = safe_speed[(k + 1) % count];
            safe_speed[k % count] = std::min(safe_speed[k % count], std::sqrt(next * next + BRAKING * spacing));
        }
        safe_speed[count] = safe_speed[0];
    }

    double at(const std::vector<double> &values, double where) const {
        const double place = std::fmod(where + progress.back(), progress.back()) / progress[1];
        const std::size_t k = std::min(static_cast<std::size_t>(place), values.size() - 2);
        return values[k] + (place - static_cast<double>(k)) * (values[k + 1] - values[k]);
    }
};

stageqp::Controller make_controller(const Circuit &circuit) {
    using stageqp::Expr;
    stageqp::ControlProblem problem(HORIZON, STATES, {"acceleration", "steering rate"});
    stageqp::Model &model = problem.model();
    State<Expr> state;
    for (std::size_t k = 0; k < state.size(); k++)
        state[k] = problem[STATES[k]];
    const auto on_track = [&](const std::vector<double> &values) {
        return model.look_up(model.add_table(STAGEQP_CUBIC, {{circuit.progress, true}}, values), {problem["progress"]});
    };

    // The tyre was measured more finely near zero slip.
    std::vector<double> slips, grips;
    for (int k = -10; k <= 10; k++) {
        slips.push_back(0.01 * k + 4e-4 * k * k * k);
        grips.push_back(true_grip(slips.back()));
    }
    const int tyre = model.add_table(STAGEQP_CUBIC, {{slips}}, grips);
    const auto grip = [&](Expr slip) { return model.look_up(tyre, {slip}); };

    const Expr acceleration = problem["acceleration"], steering_rate = problem["steering rate"];
    const State<Expr> change = rates(state, acceleration, steering_rate, on_track(circuit.curvature), grip);
    std::vector<std::pair<std::string, Expr>> dynamics;
    for (std::size_t k = 0; k < state.size(); k++)
        dynamics.emplace_back(STATES[k], change[k]);
    problem.set_dynamics(dynamics, PERIOD, STAGEQP_RK4, SUBSTEPS);

    const auto [front_slip, rear_slip] = slip_angles(state);
    problem.add_final_cost(-problem["progress"]);
    problem.add_residuals({0.03 * acceleration, 1.5 * steering_rate}, STAGEQP_INTERSTAGE);
    problem.add_residuals({4 * front_slip, 4 * rear_slip, 0.03 * problem["offset"]});
    problem.add_residuals({0.5 * problem["offset"], 10 * problem["heading"]}, STAGEQP_TERMINAL);

    // The limits on states are soft, so that the model's errors never leave the controller without a plan.
    const auto at_most = [&](Expr value, double limit, stageqp_part part, double penalty) {
        problem.add_limit(-INFINITY, value, limit, part, penalty, penalty);
    };
    at_most(problem["offset"] - on_track(circuit.left), -MARGIN, STAGEQP_EVERY, 50);
    at_most(-problem["offset"] - on_track(circuit.right), -MARGIN, STAGEQP_EVERY, 50);
    at_most(problem["forward"] - on_track(circuit.safe_speed), 0, STAGEQP_TERMINAL, 10);
    at_most(pow(acceleration / BRAKING, 2) + pow(GRAVITY / CORNERING * grip(rear_slip), 2), 1, STAGEQP_INTERSTAGE, 50);
    problem.add_limit(LEAST_SPEED, problem["forward"], TOP_SPEED, STAGEQP_EVERY, 20, 20);
    for (Expr slip : {front_slip, rear_slip})
        problem.add_limit(-MOST_SLIP, slip, MOST_SLIP, STAGEQP_EVERY, 200, 200);

    stageqp::Controller controller(problem, stageqp::Settings().set("eps_abs", 1e-6).set("max_iter", 200));
    controller.set_bounds("acceleration", -BRAKING, DRIVE).set_bounds("steering rate", -0.6, 0.6);
    return controller;
}

// The car itself, by small Euler steps on the true tyre.
void drive(const Circuit &circuit, State<double> &state, double acceleration, double steering_rate) {
    const int steps = 200;
    for (int step = 0; step < steps; step++) {
        const double curvature = circuit.at(circuit.curvature, state[0]);
        const State<double> change = rates(state, acceleration, steering_rate, curvature, true_grip);
        for (std::size_t k = 0; k < state.size(); k++)
            state[k] += PERIOD / steps * change[k];
    }
}

int fail(const char *cause, double progress) {
    std::fprintf(stderr, "%s after %.0f m\n", cause, progress);
    return 1;
}

int race(const track &course, double length, const char *picture) {
    const Circuit circuit(course, length);
    stageqp::Controller controller = make_controller(circuit);
    const double start_speed = 0.7 * circuit.safe_speed[0] + 0.3 * LEAST_SPEED;
    State<double> state = {0, (circuit.left[0] - circuit.right[0]) / 2, 0, start_speed, 0, 0, 0};
    const double &progress = state[0], &offset = state[1];
    controller.set_guess("forward", start_speed).set_guess_line("progress", 0, start_speed * HORIZON * PERIOD);

    std::vector<double> line;
    double total_seconds = 0, most_seconds = 0;
    int steps = 0;
    for (; progress < length; steps++) {
        for (std::size_t k = 0; k < state.size(); k++)
            controller.set_initial(STATES[k], state[k]);
        if (controller.solve() != STAGEQP_SOLVED)
            return fail(stageqp_status_string(controller.result().status), progress);
        total_seconds += controller.result().solve_time;
        most_seconds = std::max(most_seconds, controller.result().solve_time);
        drive(circuit, state, controller.value("acceleration"), controller.value("steering rate"));
        controller.shift();

        if (!(offset <= circuit.at(circuit.left, progress) && -offset <= circuit.at(circuit.right, progress)))
            return fail("the car left the track", progress);
        if (steps * PERIOD > 2 * length / LEAST_SPEED)
            return fail("the car gets no further", progress);
        line.push_back(circuit.at(circuit.x, progress) + offset * circuit.at(circuit.normal_x, progress));
        line.push_back(circuit.at(circuit.y, progress) + offset * circuit.at(circuit.normal_y, progress));
    }
    track_draw(picture, &course, line.data(), steps);
    std::printf("%.0f m in a lap time of %.1f s, drawn in %s\n", length, steps * PERIOD, picture);
    std::printf("a step took %.2f ms on average and %.2f ms at most\n", 1e3 * total_seconds / steps,
                1e3 * most_seconds);
    return 0;
}

} // namespace

int main(int argc, char **argv) {
    const track given = argc > 1 && strcmp(argv[1], "-") ? track_read(argv[1]) : track_make_up();
    const double length = track_length(&given);
    if (!(length >= 100 && length <= 1e5)) {
        std::fputs("the track must be from 100 m to 100 km long\n", stderr);
        return 2;
    }
    const track course = track_resample(&given, static_cast<int>(length / STATION_SPACING));
    const int code = race(course, length, argc > 2 ? argv[2] : "racing.svg");
    std::free(course.stations);
    std::free(given.stations);
    return code;
}
