//! Adds to an object the bitcode of its translation unit, from a second run of the front end.

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use object::elf::{SHF_ALLOC, SHF_EXCLUDE, SHF_GNU_RETAIN, SHF_MERGE, SHF_STRINGS};
use object::{Object, ObjectSymbol};

use super::elf::{self, Elf, NewSection};
use super::format::{File, Form, MARK_SECTION, OBJECT_SECTION, ObjectRecord, Part};
use super::jobs::Job;
use super::surroundings::Surroundings;
use super::{assembly, constructors, ir};
use crate::envelope;

/// Options, by prefix, that need passes or sections which relinking does not provide.
const NATIVE_ONLY: &[&str] = &[
    "-fsanitize=",
    "-fsanitize-coverage",
    "-fprofile-instrument=",
    "-coverage-notes-file",
    "-coverage-data-file",
    "-fcoverage-mapping",
    "-fmemory-profile",
    "-finstrument-function",
    "-fxray-instrument",
    "-pg",
    "-fpass-plugin=",
    "-fsplit-stack",
    "-fno-use-init-array",
    "-fembed-bitcode=",
    "-fenable-matrix",
    "-fpseudo-probe-for-profiling",
];

/// Options, by prefix, that only the code generator reads, or that all merged files must share.
const CODEGEN: &[&str] = &[
    "-mcmodel=",
    "-mlarge-data-threshold=",
    "-femulated-tls",
    "-enable-tlsdesc",
    "-fno-zero-initialized-in-bss",
    "-fstack-size-section",
    "-fbasic-block-sections=",
    "-fbinutils-version=",
    "-falign-loops=",
    "-mrelax-relocations=",
    "-msse2avx",
    "-mstack-alignment=",
    "-mstack-protector-guard",
    "-fwchar-type=",
    "-fno-signed-wchar",
    "-exception-model=",
    "-fbasic-block-address-map",
    "-fexperimental-call-graph-section",
    "-fforce-dwarf-frame",
    "-fpartition-static-data-sections",
    "-fseparate-named-sections",
    "-fsplit-machine-functions",
    "-funique-basic-block-section-names",
];

/// Options, by prefix, that steer the optimizer and leave no trace in bitcode.
const OPTIMIZER: &[&str] = &["-O", "-vectorize-loops", "-vectorize-slp"];

/// How the functions of the libraries that `-fveclib` can name start.
const VECTOR_FUNCTIONS: &[&str] = &["_ZGV", "__svml_", "amd_vr"];

/// Options that write files besides the object, or read a profile that would clash with ours.
const DROPPED_WITH_VALUE: &[&str] = &[
    "-o",
    "-dependency-file",
    "-dependency-dot",
    "-header-include-file",
    "-serialize-diagnostic-file",
    "-diagnostic-log-file",
    "-opt-record-file",
    "-stack-usage-file",
    "-split-dwarf-file",
    "-split-dwarf-output",
];
const DROPPED: &[&str] = &[
    "-emit-obj",
    "-ftime-trace",
    "-stats-file=",
    "-fmodule-output=",
    "-fprofile-instrument-use",
    "-fprofile-sample-use=",
];

/// Unoptimized builds mark every function `noinline`, so theirs is taken as at `-O2`, with the
/// macros of `-O0`, and without the rules that such code never had to meet: on aliasing, overflow,
/// the ends of loops and scopes, and values that are missing.
const OPTIMIZABLE_O0: &[&str] = &[
    "-O2",
    "-U__OPTIMIZE__",
    "-D__NO_INLINE__",
    "-relaxed-aliasing",
    "-fwrapv",
    "-fwrapv-pointer",
    "-fno-finite-loops",
    "-disable-lifetime-markers",
    "-fno-strict-return",
    "-no-enable-noundef-analysis",
    "-fno-validate-pch",
];

/// Captures the object at `path`, which `job` made.
pub fn capture(job: &Job, path: &Path, surroundings: &Surroundings) -> Result<()> {
    let data = fs::read(path)?;
    let Some(object) = elf::parse(&data) else { return Ok(()) };
    if let Some(reason) = obstacle_in_options(job) {
        return attach(path, &object, Err(reason));
    }
    let bitcode = surroundings.scratch.join("unit.bc");
    let mut front_end = front_end(job, &bitcode);
    let output = surroundings.apply_to(front_end.args(surroundings.listing_sources()))?.output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let status = output.status;
    ensure!(status.success(), "clang wrote no bitcode ({status}):\n{}", complaint.trim_end());
    let ir = ir::read(&bitcode)?;
    if let Some(reason) = assembly::obstacle(&ir, &object).or_else(|| constructors::obstacle(&ir)) {
        return attach(path, &object, Err(reason));
    }
    constructors::hoist_folded(&bitcode, &ir, &object)?;
    let part = Part {
        file: File { name: source_name(job, &ir), content: fs::read(&bitcode)? },
        form: Form::Bitcode {
            codegen: codegen_options(job),
            borrowed: ir::borrowed_symbols(&ir),
            optimizer: Some(optimizer_options(job, &object)),
        },
        has_constructors: constructors::exist_in(&object),
        places_constructors: false,
        debug_info: has_debug_info(job),
    };
    attach(path, &object, Ok(vec![part]))
}

/// Stores in the object at `path` what can stand in for it, or why nothing can.
pub fn attach(path: &Path, object: &Elf, parts: Result<Vec<Part>, String>) -> Result<()> {
    let flags = SHF_ALLOC | SHF_MERGE | SHF_STRINGS | SHF_GNU_RETAIN;
    let mark =
        parts.is_ok().then_some(NewSection { name: MARK_SECTION, flags, content: b"laneway\0" });
    let content = &envelope::seal(&ObjectRecord { fingerprint: elf::fingerprint(object), parts })?;
    let record = NewSection { name: OBJECT_SECTION, flags: SHF_EXCLUDE, content };
    elf::add_sections(path, object, [record].into_iter().chain(mark))
}

fn obstacle_in_options(job: &Job) -> Option<String> {
    if !job.is_compile() {
        return Some("it was compiled with -save-temps or -fno-integrated-as".to_owned());
    }
    let can_reread = |source: &Path| source == "-" || source.is_file() && source != "/dev/stdin";
    if !job.source().is_some_and(can_reread) {
        return Some("its source was a pipe".to_owned());
    }
    options(job)
        .find(|option| starts_with_any(option, NATIVE_ONLY))
        .map(|option| format!("it was compiled with {option}"))
}

fn front_end(job: &Job, bitcode: &Path) -> Command {
    let mut command = Command::new(&job.program);
    let mut arguments = job.arguments.iter();
    while let Some(argument) = arguments.next() {
        let text = argument.to_string_lossy();
        if DROPPED_WITH_VALUE.contains(&&*text) {
            arguments.next();
        } else if !starts_with_any(&text, DROPPED) {
            command.arg(argument);
        }
    }
    if options(job).filter(|option| option.starts_with("-O")).last().is_none_or(|it| it == "-O0") {
        command.args(OPTIMIZABLE_O0);
    }
    if !has_debug_info(job) {
        // Version 5 records each file's checksum, by which a report knows that it has changed.
        command.args(["-debug-info-kind=line-tables-only", "-dwarf-version=5"]);
    }
    command.args(["-emit-llvm-bc", "-disable-llvm-passes", "-w", "-o"]).arg(bitcode);

    command
}

fn codegen_options(job: &Job) -> Vec<String> {
    let mut kept = Vec::new();
    let mut options = options(job);
    while let Some(option) = options.next() {
        if option == "-mllvm" {
            kept.extend([option].into_iter().chain(options.next()));
        } else if starts_with_any(option, CODEGEN) {
            kept.push(option);
        }
    }
    kept.into_iter().map(str::to_owned).collect()
}

/// A vector library counts only if the object calls it, since the link may not offer it otherwise.
fn optimizer_options(job: &Job, object: &Elf) -> Vec<String> {
    let mut imports = object.symbols().filter(ObjectSymbol::is_undefined).flat_map(|it| it.name());
    let has_vector_calls = imports.any(|name| starts_with_any(name, VECTOR_FUNCTIONS));
    let is_kept = |option: &&str| {
        starts_with_any(option, OPTIMIZER) || has_vector_calls && option.starts_with("-fveclib=")
    };
    options(job).filter(is_kept).map(str::to_owned).collect()
}

/// distcc gives its copy of a source a random name, but the text still has the real one.
fn source_name(job: &Job, ir: &str) -> OsString {
    let declared = ir::source_file(ir).and_then(Path::file_name);
    declared.or(job.value("-main-file-name")).unwrap_or_default().to_owned()
}

fn has_debug_info(job: &Job) -> bool {
    job.has_prefix("-debug-info-kind=")
}

fn options(job: &Job) -> impl Iterator<Item = &str> {
    job.arguments.iter().filter_map(|argument| argument.to_str())
}

fn starts_with_any(option: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| option.starts_with(prefix))
}
