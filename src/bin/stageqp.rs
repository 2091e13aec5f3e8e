//! The `stageqp` command.

fn main() -> std::process::ExitCode {
    stageqp::command::run(std::env::args_os().skip(1)).into()
}
