fn main() {
    cc::Build::new().files(["src/step.c", "src/arrive.c"]).compile("step");
}
