//! `laneway-cc` with the real ccache and distcc.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::Child;
use std::thread;
use std::time::Duration;

use crate::capture_builds::ANSWER;
use crate::manual;
use crate::support::Project;

const CCACHE: &str = "export CCACHE_DIR=$PWD/cache CCACHE_CONFIGPATH=$PWD/ccache.conf";

fn project() -> Project {
    let project = manual::sources();
    project.write("Makefile", "CFLAGS = -O2 -MD\nprog: main.o step.o\n\t$(CC) $^ -o $@\n");
    // ccache does not trust a file that is as new as the compile.
    project.sh("touch -d '1 hour ago' *.c");
    project
}

/// Asserts that both objects had bitcode, so that one was inlined into the other.
#[track_caller]
fn assert_optimizes(project: &Project) {
    let summary = project.sh("laneway optimize prog -o fast --train '{} 27' --no-measure");
    assert!(!summary.contains("Left out"), "{summary}");
    assert!(!project.sh("nm fast").contains(" step\n"));
    assert_eq!(project.sh("./fast 97"), ANSWER);
}

fn cache_hits(project: &Project) -> u32 {
    let statistics = project.sh(&format!("{CCACHE}; ccache --print-stats"));
    let hits = statistics.lines().filter_map(|line| line.split_once("_cache_hit\t"));
    hits.map(|(_, count)| count.parse::<u32>().unwrap()).sum()
}

#[test]
fn hits_of_ccache_keep_their_bitcode() {
    for settings in ["", "CCACHE_NODIRECT=1", "CCACHE_HARDLINK=1"] {
        let project = project();
        let make = manual::commands("building.md", "ccache");
        project.sh(&format!("{CCACHE} {settings}\n{make} mv prog first; rm *.o\n{make}"));
        assert_eq!(cache_hits(&project), 2, "{settings}");
        project.sh("cmp prog first");
        assert_optimizes(&project);
    }
}

#[test]
fn a_cache_that_poses_as_clang_is_passed_over() {
    let project = project();
    project.sh(&format!(
        "{CCACHE}; mkdir bin; ln -s $(command -v ccache) bin/clang-22; PATH=$PWD/bin:$PATH
        make CC=clang-22; rm *.o; make CC=laneway-cc"
    ));
    assert_eq!(cache_hits(&project), 0);
    assert_optimizes(&project);
}

/// A `distccd` on the loopback address, which serves from a folder of its own.
struct Server {
    process: Child,
    port: u16,
    home: Project,
}

impl Server {
    fn start() -> Self {
        let home = Project::new();
        // Started by root, it becomes another user, who may not enter the checkout.
        home.sh("cp $(command -v laneway-cc) .; echo $PWD/laneway-cc > allowed");
        home.sh("mkdir tmp; chmod -R a+rwX .");
        let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let port = free.local_addr().unwrap().port();
        drop(free);
        let mut distccd = home.command("distccd");
        distccd.args(["--daemon", "--no-detach", "--listen=127.0.0.1", "--allow=127.0.0.1"]);
        distccd.args(["--jobs=1", "--log-level=info", &format!("--port={port}")]);
        distccd.arg("--log-file").arg(home.path("log")).env("TMPDIR", home.path("tmp"));
        distccd.env("DISTCC_CMDLIST", home.path("allowed")).env("DISTCCD_PATH", "/usr/bin:/bin");
        let mut server = Self { process: distccd.spawn().unwrap(), port, home };
        while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err() {
            assert_eq!(server.process.try_wait().unwrap(), None, "{}", server.home.sh("cat log"));
            thread::sleep(Duration::from_millis(10));
        }
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // SIGTERM, on which it ends its workers too.
        self.home.run(&format!("kill {}", self.process.id()));
        let _ = self.process.wait();
    }
}

#[test]
fn objects_from_distcc_keep_their_bitcode_and_can_be_cached() {
    let (project, server) = (project(), Server::start());
    let farm = format!(
        "export DISTCC_HOSTS=127.0.0.1:{}/1 DISTCC_FALLBACK=0 DISTCC_DIR=$PWD",
        server.port
    );
    let compiles = || server.home.sh("cat log").matches("COMPILE_OK").count();
    project.sh(&format!("{farm}\n{}", manual::commands("building.md", "distcc")));
    assert_optimizes(&project);
    assert_eq!(compiles(), 2);
    project.sh("laneway profile prog --train '{} 27' -o p.lanes");
    assert!(project.sh("laneway report p.lanes").contains("main.c"));

    let make = "rm *.o; CCACHE_PREFIX=distcc make CC='ccache laneway-cc'";
    project.sh(&format!("{farm}; {CCACHE}; mv prog first; {make}; {make}; cmp prog first"));
    assert_optimizes(&project);
    assert_eq!((compiles(), cache_hits(&project)), (4, 2));
}
