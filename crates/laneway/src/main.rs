fn main() -> std::process::ExitCode {
    laneway::main()
}
