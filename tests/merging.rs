//! Merging a program's files keeps what the original executable does.

mod arithmetic;
mod requests;
mod stack;
mod symbols;

use crate::support::Project;

/// One source in several parts, each of which is compiled as a file of its own.
struct Parts(Project);

impl Parts {
    /// Compiles `source` once for each of `flags`, with `PART` defined as 0, 1 and so on, to the
    /// objects `0.o`, `1.o` and so on. The flags may name another language with `-x`.
    #[track_caller]
    fn compile(file: &str, source: &str, flags: &[&str]) -> Self {
        let project = Project::new();
        project.write(file, source);
        for (part, flags) in flags.iter().enumerate() {
            project.sh(&format!("laneway-cc -w -DPART={part} {flags} -c {file} -o {part}.o"));
        }
        Self(project)
    }

    /// Links the objects as `prog`, and trains it without arguments to make `fast` as one module,
    /// and `sharded` with each hot function alone.
    #[track_caller]
    fn optimize(self, link_flags: &str) -> Self {
        self.0.sh(&format!(
            "laneway-cxx ?.o {link_flags} -o prog
            optimize() {{ laneway optimize ./prog --train '{{}}' --no-measure -v \"$@\"; }}
            optimize -o fast >summary 2>&1 || {{ cat summary; false; }}
            optimize -o sharded --shards always --shard-size 1"
        ));
        self
    }

    /// Asserts what all three programs print, on a stack of 1 MB.
    #[track_caller]
    fn prints(self, arguments: &str, expected: &str) -> Self {
        for program in ["prog", "fast", "sharded"] {
            let script = format!("ulimit -s 1024; ulimit -c 0; timeout 20 ./{program} {arguments}");
            assert_eq!(self.0.sh(&script), expected, "{program} {arguments}");
        }
        self
    }

    /// The code of a function of `fast`.
    #[track_caller]
    fn code_of(&self, function: &str) -> String {
        let text = self.0.sh(&format!("objdump --no-show-raw-insn --disassemble={function} fast"));
        assert!(text.contains(&format!("<{function}>:")), "there is no {function}");
        text
    }
}
