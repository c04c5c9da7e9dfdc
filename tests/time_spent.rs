//! The summary's account of where the original's time goes.

use serde_json::Value;

use crate::support::Project;

const MAIN: &str = r#"
    #include <stdlib.h>
    #include <string.h>
    #include <time.h>
    void foreign(void);
    static char text[1 << 20];
    static char *volatile hidden = text;
    __attribute__((noinline)) static void own(void) { for (volatile int i = 0; i < 100000; i++) {} }
    static void library(void) { hidden += strlen(hidden) == 7; }
    int main(int argc, char **argv) {
      memset(text, 'x', sizeof text - 1);
      void (*volatile parts[])(void) = {own, library, foreign};
      for (int i = 0; i < 3; i++)
        for (long end = clock() + 1000 * atoi(argv[1]); clock() < end;) parts[i]();
    }"#;

fn names(place: &Value) -> Vec<&str> {
    place["functions"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect()
}

#[test]
fn time_is_told_apart_by_place_and_function() {
    let project = Project::new();
    project.write("main.c", MAIN);
    project
        .write("foreign.c", "void foreign(void) { for (volatile int i = 0; i < 100000; i++) {} }");
    project.sh("gcc -O2 -c foreign.c; laneway-cc -O2 main.c foreign.o -o prog");
    let optimize = "laneway optimize prog -o fast --no-measure --passes none --json summary -v";
    let run = project.run(&format!("{optimize} --train '{{}} 60' --save-plan plan")).succeeds();
    run.says("Reach ").says("files linked as they are").says("strlen");

    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    let spent = &summary["time_spent"];
    let libraries = spent["libraries"].as_array().unwrap();
    let libc = libraries.iter().find(|it| it["name"] == "libc.so.6").unwrap();
    assert_eq!(names(&spent["reachable"])[0], "own");
    assert_eq!(names(&spent["native"])[0], "foreign");
    assert_eq!(names(libc)[0], "strlen");
    let shares = libraries.iter().chain([&spent["reachable"], &spent["native"]]);
    let shares = shares.map(|it| &it["share"]).chain([&spent["kernel"]]);
    assert!((shares.map(|it| it.as_f64().unwrap()).sum::<f64>() - 1.0).abs() < 1e-6, "{spent}");

    let again = project.sh("laneway optimize prog -o again --plan plan -v; cmp fast again");
    assert!(!again.contains("Reach "));
}

#[test]
fn a_busy_library_is_named_with_a_command_that_optimizes_it() {
    let project = Project::new();
    let work = "#include <time.h>
        void work(void) {
          while (clock() < CLOCKS_PER_SEC / 10) for (volatile int i = 0; i < 100000; i++) {}
        }";
    project.write("work.c", work).write("main.c", "void work(void); int main(void) { work(); }");
    let library = project.path("").canonicalize().unwrap().join("libwork.so");
    let advice = |compiler: &str| {
        let run = project.run(&format!(
            "{compiler} -O2 -fPIC -shared work.c -Wl,-soname,libwork.so -o libwork.so
            laneway-cc -O2 main.c libwork.so -Wl,-rpath,'$ORIGIN' -o prog
            laneway optimize prog -o fast --train {{}} --no-measure --passes none"
        ));
        run.succeeds().says(&format!("is in {},", library.display())).says("[[library]]")
    };
    advice("gcc").says("It was not built with laneway-cc");
    let text = advice("laneway-cc").says("It was built with laneway-cc").stdout;
    let command = text.lines().find(|it| it.contains("laneway optimize")).unwrap();
    project.run(&format!("{command} --no-measure --passes none")).succeeds().says("Wrote OUT");
}
