//! Shared libraries as the thing optimized.

use super::{ANSWER, Build, Optimized};
use crate::support::Project;

#[test]
fn a_shared_library_trained_through_a_program_that_loads_it() {
    let Build(project) = Build::new().with("step.map", "V1 { global: step; local: *; };");
    project.sh("laneway-cc -O2 -fPIC -shared tree/step.c -o prog \\
            -Wl,-soname,libstep.so.1,--version-script=tree/step.map
        gcc tree/main.c ./prog -o host; rm -r tree
        laneway optimize ./prog -o fast --train 'LD_PRELOAD={} ./host 27' --no-measure");
    assert_eq!(project.sh("cp fast libstep.so.1; LD_LIBRARY_PATH=. ./host 97"), ANSWER);
    Optimized(project).keeps_interface().shows("nm -D", "step@@V1");
}

#[test]
fn a_shared_library_keeps_old_versions_and_can_be_interposed() {
    let old = r#"long old_step(long n) { return 1; } __asm__(".symver old_step, step@V1");"#;
    let step = "long half(long); long step(long n) { return n % 2 ? 3 * n + 1 : half(n); }";
    let Build(project) = Build::new()
        .with("old.c", old)
        .with("step.c", step)
        .with("half.c", "const long divisor = 2; long half(long n) { return n / divisor; }")
        .with("own.c", "long half(long n) { return 1; }")
        .with("step.map", "V1 { global: half; divisor; local: *; }; V2 { global: step; } V1;");
    project.sh("cd tree; laneway-cc -O2 -fPIC -shared old.c step.c half.c -o ../prog \\
            -Wl,-soname,libstep.so.2,--version-script=step.map
        gcc main.c ../prog -o ../host; gcc main.c own.c ../prog -o ../interposer; cd ..; rm -r tree
        laneway optimize ./prog -o fast --train 'LD_PRELOAD={} ./host 27' --no-measure");
    assert_eq!(
        project.sh("for it in host interposer; do LD_PRELOAD=./fast ./$it 97; done"),
        "118\n2\n"
    );
    let versions = |file| project.sh(&format!("objdump -p {file} | sed -n '/definitions/,/^$/p'"));
    assert!(versions("prog").contains("V2"));
    assert_eq!(versions("fast"), versions("prog"));
    Optimized(project).keeps_interface().shows("nm -D", " T half@@V1").shows("nm -D", "step@@V2");
}

#[test]
fn a_plugin_with_exceptions_and_threads_trained_through_dlopen() {
    let plugin = r#"static thread_local long calls;
        extern "C" long count(long n) {
          if (n > 1000) throw n;
          for (calls = 0; n != 1; calls++) n = n % 2 ? 3 * n + 1 : n / 2;
          return calls;
        }"#;
    let host = r#"#include <dlfcn.h>
        #include <pthread.h>
        #include <stdio.h>
        #include <stdlib.h>
        static long (*count)(long);
        static void *work(void *n) {
          try { printf("%ld\n", count(atol((char *)n))); } catch (long) { puts("thrown"); }
          return n;
        }
        int main(int, char **argv) {
          void *plugin = dlopen(argv[1], RTLD_NOW);
          if (!plugin) return fputs(dlerror(), stderr);
          count = (long (*)(long))dlsym(plugin, "count");
          pthread_t thread;
          pthread_create(&thread, 0, work, argv[2]), pthread_join(thread, 0);
          pthread_create(&thread, 0, work, argv[2]), pthread_join(thread, 0);
          return dlclose(plugin);
        }"#;
    let project = Project::new();
    project.write("plugin.cpp", plugin).write("host.cpp", host);
    project.write("map", "{ global: count; local: *; };");
    project.sh("laneway-cxx -O2 -fPIC -shared plugin.cpp -Wl,--version-script=map -o prog
        g++ host.cpp -o host; laneway optimize ./prog -o fast --train './host {} 27' --no-measure");
    assert_eq!(project.sh("./host ./fast 97; ./host ./fast 2000"), "118\n118\nthrown\nthrown\n");
    Optimized(project).keeps_interface();
}
