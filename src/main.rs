fn main() -> std::process::ExitCode {
    ordermux::run()
}
