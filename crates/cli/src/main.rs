//! The `altomo` command.

fn main() -> std::process::ExitCode {
    altomo_cli::main(std::env::args_os()).into()
}
