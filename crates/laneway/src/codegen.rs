//! From a module to an executable, on every core.
//!
//! A module is cut into runs of consecutive functions, warm and cold apart. The cuts depend on the
//! module alone, and the objects are linked in order, so the number of cores never shows.

use std::ffi::OsString;
use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::{CodegenEffort, Function, Module};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::capture::{Backend, Relinker};
use crate::jobs::{Blob, Blobs, Job};
use crate::run::Scratch;
use crate::symbol_names;

/// A part takes seconds to compile, beside which starting a compiler costs nothing. Less than
/// twice this size stays whole.
const INSTRUCTIONS_PER_PART: usize = 50_000;

/// A frame that grows by less than this makes little difference to how deep a program can recurse.
const NEGLIGIBLE_STACK_BYTES: u64 = 256;

/// The code generator's optional passes take quadratic time, which shows beyond this many blocks.
const LONGEST_TUNED_QUICKLY: usize = 3000;

/// What clang gives LLVM's passes, which recurse deeply. A new thread would get a quarter of it.
pub const LLVM_STACK_BYTES: usize = 8 << 20;

#[derive(Default, clap::Args)]
pub struct Cores {
    /// How many cores plan and generate code. The result is the same for any number [default: all]
    #[arg(short, long, value_name = "N")]
    pub jobs: Option<NonZero<usize>>,
}

impl Cores {
    /// Starts the threads that all parallel work shares.
    pub fn start(&self) -> Result<()> {
        let pool = rayon::ThreadPoolBuilder::new().stack_size(LLVM_STACK_BYTES);
        let pool = pool.num_threads(self.jobs.map_or(0, NonZero::get));
        pool.build_global().context("cannot start threads; try fewer --jobs")
    }
}

/// The flags for the clang driver with which the functions that never ran are compiled. No setting makes
/// those faster, and some make them larger.
pub const COLD_FLAGS: &[&str] = &["-O3"];

/// The bitcode of a finished module's parts, and whether each has only functions that never ran.
pub fn cut(module: Module) -> impl Iterator<Item = (Vec<u8>, bool)> {
    let (assignment, are_cold) =
        partition(&module.functions(), &[false, true], Function::never_ran);
    module.split(&assignment).into_iter().zip(are_cold)
}

/// The part of each function of a module that is one of many, and has this `number`. It is cut only
/// for its size, and is readied for that.
pub fn slice(module: &mut Module, number: u32) -> Vec<u32> {
    let (assignment, parts) = partition(&module.functions(), &[()], |_| ());
    if parts.len() > 1 {
        module.promote_locals(number);
    }
    assignment
}

/// Generates the code of one part.
#[derive(Serialize, Deserialize)]
pub struct Compile {
    pub part: Blob,
    /// For the clang driver.
    pub flags: Vec<String>,
    pub backend: Backend,
}

impl Job for Compile {
    const NAME: &str = "compile";
    type Output = Blob;

    fn run(&self, blobs: &Blobs) -> Result<Blob> {
        let flags = &Vec::from_iter(self.flags.iter().map(String::as_str));
        blobs.make(|object| self.backend.compile(&blobs.path(&self.part), flags, object).map(drop))
    }
}

/// Writes the objects of a module, whose names start with `stem`. `flags` are for its warm code.
pub fn compile(
    module: Module,
    flags: &[&str],
    backend: &Backend,
    stem: &Path,
) -> Result<Vec<PathBuf>> {
    compile_each(&Vec::from_iter(cut(module)), stem, |_, (bitcode, is_cold), object| {
        let file = object.with_extension("bc");
        fs::write(&file, bitcode).with_context(|| format!("cannot write {}", file.display()))?;
        backend.compile(&file, if *is_cold { COLD_FLAGS } else { flags }, object).map(drop)
    })
}

/// Builds the executable `out`. `runtime` has more arguments for the linker.
pub fn build(module: Module, relinker: &Relinker, runtime: &[OsString], out: &Path) -> Result<()> {
    let source_file = module.source_file_name();
    relinker.link(&compile(module, &["-O3"], &relinker.backend, out)?, runtime, out)?;
    symbol_names::restore(out, &source_file)
}

/// Builds an executable that will run once, so that compiling it matters more than its speed. It also
/// gets the objects of `shards`.
pub fn build_quickly(
    module: Module,
    shards: &[PathBuf],
    relinker: &Relinker,
    runtime: &[OsString],
    out: &Path,
) -> Result<()> {
    let objects = compile_quickly(module, &relinker.backend, out)?;
    relinker.link(&[shards, &objects].concat(), runtime, out)
}

/// The objects of such an executable, for a module that is one of many and has this `number`.
pub fn compile_shard_quickly(
    mut module: Module,
    number: u32,
    backend: &Backend,
    blobs: &Blobs,
) -> Result<Vec<Blob>> {
    module.promote_locals(number);
    let scratch = Scratch::new()?;
    let objects = compile_quickly(module, backend, &scratch.join("shard"))?;
    objects.iter().map(|it| blobs.put(&fs::read(it)?)).collect()
}

/// Writes the objects of such an executable, whose names start with `stem`.
fn compile_quickly(module: Module, backend: &Backend, stem: &Path) -> Result<Vec<PathBuf>> {
    if backend.has_options() {
        return compile(module, &["-O1"], backend, stem);
    }
    let effort_of = |function: &Function<'_>| match function.never_ran() {
        true => CodegenEffort::Quickest,
        false if function.sharable_stack_bytes() > NEGLIGIBLE_STACK_BYTES => CodegenEffort::Careful,
        false => CodegenEffort::Quick,
    };
    let (assignment, efforts) = partition(
        &module.functions(),
        &[CodegenEffort::Careful, CodegenEffort::Quick, CodegenEffort::Quickest],
        effort_of,
    );
    compile_each(&module.split(&assignment), stem, |index, bitcode, object| {
        let generate = |effort| {
            let part = Module::parse("program", bitcode)?;
            part.generate(effort, LONGEST_TUNED_QUICKLY, backend.is_position_independent(), object)
        };
        // Inline assembly can need more registers than the quickest allocator finds.
        match generate(efforts[index]) {
            Err(_) if efforts[index] == CodegenEffort::Quickest => {
                Ok(generate(CodegenEffort::Quick)?)
            }
            outcome => Ok(outcome?),
        }
    })
}

/// Returns the objects, whose names start with `stem`.
fn compile_each<Part: Sync>(
    parts: &[Part],
    stem: &Path,
    compile: impl Fn(usize, &Part, &Path) -> Result<()> + Sync,
) -> Result<Vec<PathBuf>> {
    let object_of = |(index, part)| {
        let object = stem.with_added_extension(format!("{index}.o"));
        compile(index, part, &object).map(|()| object)
    };
    parts.par_iter().enumerate().with_max_len(1).map(object_of).collect()
}

/// Each function's part, and each part's class. Part 0 is always of the first class, since it also
/// gets the functions that cannot go to their own.
fn partition<'a, Class: Copy + PartialEq>(
    functions: &[Function<'a>],
    classes: &[Class],
    class_of: impl Fn(&Function<'a>) -> Class,
) -> (Vec<u32>, Vec<Class>) {
    let (mut assignment, mut of_parts) = (vec![0; functions.len()], Vec::new());
    for &class in classes {
        let members =
            Vec::from_iter((0..functions.len()).filter(|&it| class_of(&functions[it]) == class));
        let parts = slices(members.iter().map(|&it| functions[it].instruction_count()).collect());
        let first = of_parts.len() as u32;
        members.iter().zip(&parts).for_each(|(&member, part)| assignment[member] = first + part);
        let count = parts.last().map_or(usize::from(first == 0), |&last| last as usize + 1);
        of_parts.extend(vec![class; count]);
    }
    (assignment, of_parts)
}

/// Numbers runs of consecutive `sizes` whose sums are about equal.
fn slices(sizes: Vec<usize>) -> Vec<u32> {
    let total: usize = sizes.iter().sum();
    let share = total / (total / INSTRUCTIONS_PER_PART).max(1);
    let (mut part, mut filled) = (0, 0);
    let place = |size| {
        if filled > share && size > 0 {
            (part, filled) = (part + 1, 0);
        }
        filled += size;
        part
    };
    sizes.into_iter().map(place).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_large_programs_are_cut_and_no_part_is_empty() {
        let third = INSTRUCTIONS_PER_PART / 3;
        assert_eq!(slices(vec![third; 5]), [0; 5]);
        assert_eq!(slices(vec![third; 7]), [0, 0, 0, 0, 1, 1, 1]);
        assert_eq!(slices(vec![30 * third, 0, 1, 1]), [0, 0, 1, 1]);
    }
}
