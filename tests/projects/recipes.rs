//! The manual's recipes for libtool, CI and Debian, run as they are printed.

use super::{is_captured, sources};
use crate::capture_builds::ANSWER;
use crate::manual::{block, commands};
use crate::support::Project;

const CONFIGURE: &str = "AC_INIT([work], [1])
AM_INIT_AUTOMAKE([foreign no-dependencies])
LT_INIT([disable-static])
AC_OUTPUT(Makefile)
";

const AUTOMAKE: &str = "bin_PROGRAMS = pack unpack
LDADD = libwork.la
lib_LTLIBRARIES = libwork.la libmore.la
libwork_la_SOURCES = work.c
libmore_la_SOURCES = more.c
libmore_la_LIBADD = libwork.la
check-local: ; test `./pack 97 | ./unpack` = 236
";

const INSTALLED: [&str; 3] = ["bin/pack", "bin/unpack", "lib/libwork.so"];

/// One test has all the recipes for libtool, since configuring takes most of the time.
#[test]
fn libtool_and_ci() {
    let project = sources(Project::new());
    project.write("configure.ac", CONFIGURE).write("Makefile.am", AUTOMAKE);
    project.write("more.c", "long step(long); long more(long n) { return step(step(n)); }");
    project.write("laneway.toml", block("projects.md", "Whole projects", "toml"));
    project.write("release.sh", commands("releasing.md", "A CI job"));
    project.sh("autoreconf -i; sh release.sh --no-measure
        mkdir root; tar -xf artifacts/release.tar.gz -C root; test -s artifacts/libwork.plan");
    assert!(INSTALLED.iter().all(|it| !is_captured(&project, &format!("root/usr/local/{it}"))));
    assert_eq!(project.sh("cd root/usr/local; LD_LIBRARY_PATH=lib bin/pack 97"), ANSWER);

    project.sh("make clean all; rm -r stage");
    for (file, advice) in [("pack", "[[executable]]"), ("libwork.la", ".libs/libwork.so.0.0.0")] {
        project.run(&format!("laneway optimize {file} -o out --train {{}}")).fails_with(advice);
    }
    // Alone, the executable still gets the tree's library, and not one that the loader knows.
    project.sh("mkdir system; echo 'long step(long n) { return 1; }' > old.c
        gcc -shared -fPIC old.c -o system/libwork.so.0
        LD_LIBRARY_PATH=system laneway optimize .libs/pack -o out --no-measure --passes none \\
            --train '[ $({} 97) = 118 ]'");
    project.write("laneway.toml", "[[library]]\npath = 'libmore.la'");
    project.run("laneway optimize").fails_with("toml:2: `make install` has libtool link");
    project.write("laneway.toml", "[[library]]\npath = 'libwork.la'\ntrain = './pack 27'");
    project.run("laneway optimize").fails_with("run the executable in .libs");

    let staged = commands("projects.md", "libtool");
    project.sh(&format!("{} --no-measure --passes none", staged.trim_end()));
    assert!(!is_captured(&project, "stage/usr/local/lib/libwork.so"));
    assert_eq!(project.sh("cd stage/usr/local; LD_LIBRARY_PATH=lib bin/pack 97"), ANSWER);
}

const MAKEFILE: &str = "all: pack unpack spare
libwork.so: work.c
\t$(CC) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -shared -fPIC -Wl,-soname,$@.1 $^ -o $@
pack unpack: libwork.so
spare: pack; cp pack spare
install:
\tinstall -Dt $(DESTDIR)/usr/bin pack unpack spare
\tinstall -D libwork.so $(DESTDIR)/usr/lib/x86_64-linux-gnu/libwork.so.1
\tln -s libwork.so.1 $(DESTDIR)/usr/lib/x86_64-linux-gnu/libwork.so
clean: ; rm -f pack unpack spare libwork.so
";

const CONTROL: &str = "Source: work
Maintainer: A Packager <packager@example.org>
Build-Depends: debhelper-compat (= 13)
Rules-Requires-Root: no

Package: work
Architecture: amd64
Description: an example
";

const CHANGELOG: &str = "work (1) unstable; urgency=low

  * An example.

 -- A Packager <packager@example.org>  Mon, 01 Jan 2024 00:00:00 +0000
";

#[test]
fn a_debian_package_is_hardened_and_can_be_built_again() {
    let (project, page) = (sources(Project::new()), ("releasing.md", "A Debian package"));
    project.write("Makefile", MAKEFILE).write("debian/install", "usr\n");
    project.write("debian/control", CONTROL).write("debian/changelog", CHANGELOG);
    project.write("debian/rules", block(page.0, page.1, "make"));
    let tables = block(page.0, page.1, "toml");
    project.write("debian/laneway.toml", format!("no-measure = true\n{tables}"));
    project.sh("chmod +x debian/rules; mkdir tree; mv *.c Makefile debian tree");
    let builds = commands(page.0, page.1);
    let builds = builds.lines().map(|it| project.sh(&format!("cd tree; {it} >&2; cksum ../*.deb")));
    let [trained, planned] = &Vec::from_iter(builds)[..] else { panic!("there are two builds") };
    assert_eq!(trained, planned);

    project.sh("for it in *.deb; do dpkg-deb --extract $it root; done");
    assert_eq!(project.sh("cd root/usr; LD_LIBRARY_PATH=lib/x86_64-linux-gnu bin/pack 97"), ANSWER);
    assert!(!is_captured(&project, "root/usr/bin/spare"));
    let code =
        |file: &str| project.sh(&format!("objdump -sj .text root/usr/bin/{file} | tail -n+4"));
    assert_ne!(code("pack"), code("spare"), "the package has the original");
    let headers = project.sh("readelf -Wdl --dyn-syms root/usr/bin/unpack root/usr/bin/pack");
    for mark in ["GNU_RELRO", "BIND_NOW", "PIE", "__stack_chk_fail", "__printf_chk"] {
        assert!(headers.contains(mark), "{mark}: {headers}");
    }
    let id = "$(readelf -n root/usr/bin/pack | sed -n 's|.*Build ID: \\(..\\)|\\1/|p')";
    project.sh(&format!("readelf -wi root/usr/lib/debug/.build-id/{id}.debug | grep pack.c"));
}
