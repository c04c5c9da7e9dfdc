//! From a module to an executable, on every core.
//!
//! A module is cut into runs of consecutive functions, warm and cold apart. The cuts depend on the
//! module alone, and the objects are linked in order, so the number of cores never shows.

use std::ffi::OsString;
use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use laneway_llvm::{CodegenEffort, Function, LLVM_OPTIONS, Module};
use rayon::prelude::*;

use crate::capture::Relinker;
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

/// The bitcode files of a finished module.
pub struct Parts {
    stem: PathBuf,
    source_file: String,
    /// The functions that ran in training.
    warm: Vec<PathBuf>,
    /// The others, which no setting makes faster, and some make larger.
    cold: Vec<PathBuf>,
    /// Their objects, which serve every target.
    compiled_cold: OnceLock<Vec<PathBuf>>,
}

/// An executable, and the flags for the clang driver with which its warm code is compiled.
pub struct Target<'a> {
    pub flags: Vec<&'a str>,
    pub executable: PathBuf,
    /// More objects, whose definitions outrank those of every library.
    pub objects: Vec<PathBuf>,
}

impl Parts {
    /// The files' names start with `stem`.
    pub fn write(module: Module, stem: &Path) -> Result<Self> {
        let (assignment, are_cold) =
            partition(&module.functions(), &[false, true], Function::never_ran);
        let (mut warm, mut cold, source_file) = (Vec::new(), Vec::new(), module.source_file_name());
        for (index, bitcode) in module.split(&assignment).into_iter().enumerate() {
            let file = stem.with_added_extension(format!("{index}.bc"));
            fs::write(&file, bitcode)
                .with_context(|| format!("cannot write {}", file.display()))?;
            if are_cold[index] { &mut cold } else { &mut warm }.push(file);
        }
        Ok(Self { stem: stem.to_owned(), source_file, warm, cold, compiled_cold: OnceLock::new() })
    }

    /// Compiles and links `target`. `linking` has more arguments for the linker.
    pub fn build(
        &self,
        relinker: &Relinker,
        target: &Target<'_>,
        linking: &[OsString],
    ) -> Result<()> {
        self.build_with(relinker, target, linking, |bitcode, flags, object| {
            relinker.compile(bitcode, flags, object).map(drop)
        })
    }

    /// The same, with something else in the place of [`Relinker::compile`].
    pub fn build_with(
        &self,
        relinker: &Relinker,
        target: &Target<'_>,
        linking: &[OsString],
        compile_part: impl Fn(&Path, &[&str], &Path) -> Result<()> + Sync,
    ) -> Result<()> {
        let compile = |parts: &[PathBuf], flags: &[&str], stem: &Path| {
            let flags = &[flags, LLVM_OPTIONS.map(|it| ["-mllvm", it]).as_flattened()].concat();
            compile_each(parts, stem, |_, bitcode, object| compile_part(bitcode, flags, object))
        };
        let (warm, cold) = rayon::join(
            || compile(&self.warm, &target.flags, &target.executable),
            || match self.compiled_cold.get() {
                Some(objects) => Ok(objects.clone()),
                None => compile(&self.cold, &["-O3"], &self.stem.with_added_extension("cold")),
            },
        );
        let cold = cold?;
        let objects =
            [&warm?[..], self.compiled_cold.get_or_init(|| cold), &target.objects].concat();
        relinker.link(&objects, linking, &target.executable)
    }

    /// The last step for an executable of these parts. Two symbols may have one name after it.
    pub fn restore_names(&self, executable: &Path) -> Result<()> {
        symbol_names::restore(executable, &self.source_file)
    }

    /// Builds the one executable `out`.
    pub fn build_at(
        module: Module,
        level: &str,
        relinker: &Relinker,
        runtime: &[OsString],
        out: &Path,
    ) -> Result<()> {
        let target = Target { flags: vec![level], executable: out.to_owned(), objects: Vec::new() };
        let parts = Self::write(module, out)?;
        parts.build(relinker, &target, runtime)?;
        parts.restore_names(out)
    }
}

/// Builds an executable that will run once, so that compiling it matters more than its speed.
pub fn build_quickly(
    module: Module,
    relinker: &Relinker,
    runtime: &[OsString],
    out: &Path,
) -> Result<()> {
    if relinker.has_codegen_options() {
        return Parts::build_at(module, "-O1", relinker, runtime, out);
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
    let objects = compile_each(&module.split(&assignment), out, |index, bitcode, object| {
        let generate = |effort| {
            let part = Module::parse("program", bitcode)?;
            part.generate(effort, LONGEST_TUNED_QUICKLY, relinker.is_position_independent(), object)
        };
        // Inline assembly can need more registers than the quickest allocator finds.
        match generate(efforts[index]) {
            Err(_) if efforts[index] == CodegenEffort::Quickest => {
                Ok(generate(CodegenEffort::Quick)?)
            }
            outcome => Ok(outcome?),
        }
    })?;
    relinker.link(&objects, runtime, out)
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
