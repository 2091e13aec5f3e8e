"""Writes pendulum.c and pendulum.h with CasADi into the folder given, and prints the optimum that Ipopt finds."""

import sys

import casadi

v, p, weights = casadi.SX.sym("v", 6), casadi.SX.sym("p", 1), casadi.SX.sym("weights", 2)
gap = v[3:5] - v[0:2] - 0.1 * casadi.vertcat(v[4], v[2] - p * casadi.sin(v[3]))
step = casadi.Function("step", [v, p], [gap])

# A structural zero among the outputs makes the value sparse.
z = casadi.MX.sym("z", 3)
errors = casadi.Function("errors", [z, casadi.MX.sym("p", 1)], [casadi.vertcat(z[0] - 3, casadi.MX(1, 1), z[1:] / 2)])

generator = casadi.CodeGenerator("pendulum.c", {"with_header": True})
generator.add(step)
generator.add(casadi.Function("step_jacobian", [v, p], [casadi.jacobian(gap, v)]))
generator.add(casadi.Function("step_hessian", [v, p, weights], [casadi.hessian(casadi.dot(weights, gap), v)[0]]))
generator.add(errors)
generator.generate(sys.argv[1] + "/")

stages = casadi.SX.sym("stages", 3, 31)
gaps = [step(casadi.vec(stages[:, k : k + 2]), 0.9) for k in range(30)]
cost = sum(casadi.sumsqr(errors(stages[:, k], 0.9)) for k in range(31)) / 2
problem = {"x": casadi.vec(stages), "f": cost, "g": casadi.vertcat(stages[:2, 0], *gaps)}
options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
print(float(casadi.nlpsol("ipopt", "ipopt", problem, options)(lbg=0, ubg=0)["f"]))
