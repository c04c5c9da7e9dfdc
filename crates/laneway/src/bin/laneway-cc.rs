fn main() -> std::process::ExitCode {
    laneway::cc_main()
}
