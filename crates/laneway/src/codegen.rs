//! From a module to an executable, on every core.
//!
//! A large module is cut into runs of consecutive functions. The cuts depend on the module alone,
//! and the objects are linked in order, so the number of cores never shows in the result.

use std::ffi::OsString;
use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::{Function, Haste, Module};
use rayon::prelude::*;

use crate::capture::Relinker;

/// A part takes seconds to compile, beside which starting a compiler costs nothing. A program of
/// less than twice this size stays whole.
const INSTRUCTIONS_PER_PART: usize = 50_000;

/// A frame that grows by less than this makes little difference to how deep a program can recurse.
const NEGLIGIBLE_STACK_BYTES: u64 = 256;

/// What clang gives LLVM's passes, which recurse deeply. A new thread would get a quarter of it.
pub const LLVM_STACK_BYTES: usize = 8 << 20;

#[derive(clap::Args)]
pub struct Cores {
    /// How many cores generate code. The result is the same for any number [default: all]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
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
pub struct Parts(Vec<PathBuf>);

impl Parts {
    /// The files' names start with `stem`.
    pub fn write(module: Module, stem: &Path) -> Result<Self> {
        let wishes = slices(module.functions().iter().map(Function::instruction_count).collect());
        Self::save(module.split(&wishes), stem)
    }

    fn save(parts: Vec<Vec<u8>>, stem: &Path) -> Result<Self> {
        let save = |(index, bitcode)| {
            let file = stem.with_added_extension(format!("{index}.bc"));
            fs::write(&file, bitcode)
                .with_context(|| format!("cannot write {}", file.display()))?;
            Ok(file)
        };
        parts.into_iter().enumerate().map(save).collect::<Result<_>>().map(Self)
    }

    /// Compiles with these `flags` for the clang driver, and links with `runtime`.
    pub fn build(
        &self,
        relinker: &Relinker,
        flags: &[&str],
        runtime: &[OsString],
        out: &Path,
    ) -> Result<()> {
        link_parts(&self.0, relinker, runtime, out, |_, bitcode, object| {
            relinker.compile(bitcode, flags, object)
        })
    }
}

/// Builds an executable that will run once, so that compiling it matters more than its speed.
pub fn build_hastily(
    module: Module,
    relinker: &Relinker,
    runtime: &[OsString],
    out: &Path,
) -> Result<()> {
    if relinker.has_codegen_options() {
        return Parts::write(module, out)?.build(relinker, &["-O1"], runtime, out);
    }
    let (wishes, hastes) = parts_by_haste(&module.functions());
    link_parts(&module.split(&wishes), relinker, runtime, out, |index, bitcode, object| {
        let generate = |haste| {
            let part = Module::parse("program", bitcode)?;
            part.generate(haste, relinker.is_position_independent(), object)
        };
        // Inline assembly can need more registers than the quickest allocator finds.
        match generate(hastes[index]) {
            Err(_) if hastes[index] == Haste::Quickest => Ok(generate(Haste::Quick)?),
            outcome => Ok(outcome?),
        }
    })
}

fn link_parts<Part: Sync>(
    parts: &[Part],
    relinker: &Relinker,
    runtime: &[OsString],
    out: &Path,
    compile: impl Fn(usize, &Part, &Path) -> Result<()> + Sync,
) -> Result<()> {
    let object_of = |(index, part)| {
        let object = out.with_added_extension(format!("{index}.o"));
        compile(index, part, &object).map(|()| object)
    };
    let objects: Vec<_> =
        parts.par_iter().enumerate().with_max_len(1).map(object_of).collect::<Result<_>>()?;
    relinker.link(&objects, runtime, out)
}

/// Each function's part, and how hastily each part can be compiled.
fn parts_by_haste(functions: &[Function<'_>]) -> (Vec<u32>, Vec<Haste>) {
    let haste_of = |function: &Function<'_>| match function.never_ran() {
        true => Haste::Quickest,
        false if function.sharable_stack_bytes() > NEGLIGIBLE_STACK_BYTES => Haste::Careful,
        false => Haste::Quick,
    };
    let (mut wishes, mut hastes) = (vec![0; functions.len()], Vec::new());
    for haste in [Haste::Careful, Haste::Quick, Haste::Quickest] {
        let members =
            Vec::from_iter((0..functions.len()).filter(|&it| haste_of(&functions[it]) == haste));
        let parts = slices(members.iter().map(|&it| functions[it].instruction_count()).collect());
        let first = hastes.len() as u32;
        members.iter().zip(&parts).for_each(|(&member, part)| wishes[member] = first + part);
        // Part 0 is always careful, since it gets the functions that cannot go where they wish.
        let count = parts.last().map_or(usize::from(first == 0), |&last| last as usize + 1);
        hastes.extend(vec![haste; count]);
    }
    (wishes, hastes)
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
