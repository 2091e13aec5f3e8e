//! What happens when the interior-point method stalls: other starts, the general back end, a certificate search.

use super::Status;
use super::engine::Engine;
use super::ipm::{Ipm, Stalled, Stop, Style};
use super::monitor::Monitor;
use super::search::{self, Nested};
use crate::kkt::Backend;

pub fn solve(ipm: &mut Ipm, engine: &mut Engine, monitor: &mut Monitor, nested: Nested) -> Status {
    let Err(status) = climb(ipm, engine, monitor, nested);
    status
}

fn climb(
    ipm: &mut Ipm,
    engine: &mut Engine,
    monitor: &mut Monitor,
    nested: Nested,
) -> Result<std::convert::Infallible, Status> {
    let mut run = |engine: &mut Engine, monitor: &mut Monitor, style: Style| match ipm.solve(engine, monitor, style) {
        Stop::Verdict(status) => Err(status),
        Stop::Stalled(why) => {
            monitor.note(format_args!("stalled: {}", why.describe()));
            engine.system.scrub();
            Ok(why)
        }
    };
    let may_allocate = monitor.settings.fallback;
    if engine.system.backend() != Backend::Sparse {
        if run(engine, monitor, Style::Quick)? == Stalled::ShortSteps || !may_allocate {
            run(engine, monitor, Style::Wide)?;
        }
        if may_allocate && !engine.system.has_general() {
            monitor.afford_setup()?;
        }
        if !may_allocate || !engine.system.fall_back(monitor.problem, &engine.model) {
            return Err(Status::NumericalFailure);
        }
        monitor.note(format_args!("going over to the sparse back end"));
    }
    run(engine, monitor, Style::Wide)?;
    let mut searched = !may_allocate;
    for last in [false, true] {
        if !searched && (last || monitor.suspects_infeasibility) {
            searched = true;
            monitor.afford_setup()?;
            search::certificate(engine, monitor, nested).map_or(Ok(()), Err)?;
            monitor.begin_step()?;
        }
        if !last {
            run(engine, monitor, Style::Cautious)?;
        }
    }
    Err(Status::NumericalFailure)
}
