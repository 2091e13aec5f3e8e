//! Linear MPC in Rust: drive a cart to the position 1 with a limited force.

use stageqp::{At, Error, OcpSize, Order, Settings, Solver, Stages, Status};

fn main() -> Result<(), Error> {
    let dt = 0.1;
    let mut ocp = Stages::ocp(OcpSize { horizon: 20, states: 2, inputs: 1, ..OcpSize::default() }, Order::RowMajor)?;
    ocp.set_block("A", At::All, &[1.0, dt, 0.0, 1.0])?.set_block("B", At::All, &[dt * dt / 2.0, dt])?;
    ocp.set_block("Q", At::All, &[10.0, 0.0, 0.0, 1.0])?.set_block("R", At::All, &[0.1])?;
    ocp.set_block("x_ref", At::All, &[1.0, 0.0])?.set_block("u_bounds", At::All, &[-1.0, 1.0])?;
    let mut solver = Solver::from_stages(&ocp, &Settings::default())?;

    let mut x = [0.0, 0.0];
    for _ in 0..50 {
        solver.set_block("x0", At::All, &x)?;
        assert_eq!(solver.solve().status, Status::Solved);
        let u = solver.block("u", 0)?[0];
        solver.shift()?;
        x = [x[0] + dt * x[1] + dt * dt / 2.0 * u, x[1] + dt * u];
    }
    println!("position {:.3}", x[0]);
    Ok(())
}
