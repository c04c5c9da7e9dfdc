fn main() -> std::process::ExitCode {
    laneway::cargo_main()
}
