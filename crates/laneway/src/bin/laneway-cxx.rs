fn main() -> std::process::ExitCode {
    laneway::cxx_main()
}
