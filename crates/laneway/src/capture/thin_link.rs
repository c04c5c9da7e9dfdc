//! Links a program's skeletons in place of its files, so that each file can be optimized alone.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_llvm::shards::{Resolution, Symbol, Traits, source_name_in};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::relink::{Circumstances, Relinker};
use super::settle::{self, Outcome, Settling, Unit};
use super::{constructors, templates};
use crate::jobs::{Blob, Blobs, Job, Jobs};
use crate::passes::pipelines::VARIABLES_TO_REGISTERS;

pub struct ThinLink {
    /// In the order of the link.
    pub files: Vec<File>,
    /// The symbols that nothing outside the bitcode sees.
    pub internal: HashSet<Symbol>,
    pub function_names: BTreeSet<String>,
    pub warning: Option<String>,
}

/// A file, with all that it needs to know of the others.
#[derive(Clone, Serialize, Deserialize)]
pub struct File {
    /// It follows from the name of its source, and so lasts from build to build.
    pub number: u32,
    settled: Blob,
    resolutions: Blob,
    circumstances: Blob,
    traits: Traits,
    has_constructors: bool,
    /// The bitcode of libstdc++'s templates, and those that the file may borrow.
    templates: Option<(Blob, Vec<String>)>,
}

impl File {
    /// The module that is to [`Relinker::merge`]'s as a part is to the whole.
    pub fn open(&self, blobs: &Blobs) -> Result<Module> {
        let mut module = blobs.module(&self.settled)?;
        module.resolve(self.number, &blobs.load::<Vec<_>>(&self.resolutions)?, self.traits);
        if self.has_constructors {
            module.link(
                &Module::parse("barrier", constructors::barrier().as_bytes())?.to_bitcode(),
            )?;
        }
        if let Some((bitcode, names)) = &self.templates {
            module.note_imports(names.iter().map(String::as_str));
            module.borrow_bodies(&blobs.get(bitcode)?)?;
        }
        blobs.load::<Circumstances>(&self.circumstances)?.apply(&mut module);
        Ok(module)
    }
}

/// Settles a file, and makes its skeleton.
#[derive(Serialize, Deserialize)]
pub struct Settle {
    bitcode: Blob,
    redirects: Blob,
    settling: Settling,
    /// Without them, an edit leaves the bitcode of the file's other functions as it was.
    keeps_lines: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Settled {
    bitcode: Blob,
    skeleton: Blob,
    symbols: Vec<Symbol>,
    outcome: Outcome,
}

impl Job for Settle {
    const NAME: &str = "settle";
    type Output = Settled;

    fn run(&self, blobs: &Blobs) -> Result<Settled> {
        let mut module = blobs.module(&self.bitcode)?;
        if !self.keeps_lines {
            module.strip_debug_info();
        }
        let outcome = self.settling.apply(&mut module, &blobs.load(&self.redirects)?, None)?;
        let (bitcode, symbols) = (blobs.put_module(&module)?, module.global_symbols());
        let skeleton = module.into_skeleton(VARIABLES_TO_REGISTERS, self.settling.number)?;
        Ok(Settled { bitcode, skeleton: blobs.put_module(&skeleton)?, symbols, outcome })
    }
}

impl Relinker {
    pub fn link_thinly(&self, lends_templates: bool, jobs: &Jobs) -> Result<ThinLink> {
        let (blobs, is_library) = (&jobs.blobs, self.is_shared_library());
        let (numbers, settled, replaced) = self.settle_by(jobs)?;
        let disputed = settle::disputed_names(settled.iter().map(|it| &it.outcome));
        let disputed = HashSet::<Symbol>::from_iter(disputed.into_iter().map(Symbol::named));
        for (unit, settled) in self.units.iter().zip(&settled) {
            fs::copy(blobs.path(&settled.skeleton), unit.settled())
                .with_context(|| format!("cannot write {}", unit.settled().display()))?;
        }
        // What only a copy of an inline function uses looks dead here, so nothing is removed.
        let mut skeleton = self.merge_settled("verify")?;
        let circumstances = self.circumstances(replaced);
        skeleton.note_imports(circumstances.imports.iter().map(String::as_str));
        let function_names = skeleton.functions().iter().map(|it| it.name()).collect();
        let warning = if lends_templates { self.lend_templates(&mut skeleton)? } else { None };
        let lent = Vec::from_iter(
            skeleton.borrowed_functions().into_iter().map(|it| (Symbol::named(&it), it)),
        );
        let templates = match lent.is_empty() {
            true => None,
            false => Some(blobs.put(&templates::compile(&self.toolchain, &self.folder)?)?),
        };
        let (traits, circumstances) = (skeleton.traits(is_library), blobs.store(&circumstances)?);

        let (mut globals, mut statics) = (HashMap::new(), HashMap::<u32, Vec<Resolution>>::new());
        for mut resolution in skeleton.into_resolutions(is_library)? {
            resolution.is_disputed = disputed.contains(&resolution.symbol);
            if resolution.is_static {
                statics.entry(resolution.home).or_default().push(resolution);
            } else {
                globals.insert(resolution.symbol, resolution);
            }
        }
        let file = |((unit, settled), number): ((&Unit, &Settled), u32)| {
            let shared = settled.symbols.iter().filter_map(|it| globals.get(it));
            let mut own = Vec::from_iter(statics.get(&number).into_iter().flatten());
            own.sort_by_key(|it| it.symbol);
            let usable = lent.iter().filter(|it| settled.symbols.binary_search(&it.0).is_ok());
            let usable = Vec::from_iter(usable.map(|it| it.1.clone()));
            Ok(File {
                number,
                settled: settled.bitcode,
                resolutions: blobs.store(&Vec::from_iter(shared.chain(own)))?,
                circumstances,
                traits,
                has_constructors: unit.has_constructors,
                templates: templates.filter(|_| !usable.is_empty()).map(|it| (it, usable)),
            })
        };
        let files = self.units.par_iter().zip(&settled).zip(numbers).map(file);
        let internal = globals.values().filter(|it| it.is_internal).map(|it| it.symbol).collect();
        Ok(ThinLink { files: files.collect::<Result<_>>()?, internal, function_names, warning })
    }

    /// Returns the files' numbers, what became of them, and the replaced functions.
    fn settle_by(&self, jobs: &Jobs) -> Result<(Vec<u32>, Vec<Settled>, BTreeSet<String>)> {
        let read = |unit: &Unit| {
            let bitcode = fs::read(&unit.bitcode)?;
            anyhow::Ok((jobs.blobs.put(&bitcode)?, source_name_in(&bitcode).unwrap_or_default()))
        };
        let (bitcodes, sources): (Vec<_>, Vec<_>) =
            self.units.par_iter().map(read).collect::<Result<_>>()?;
        let (numbers, redirects) = (number_files(&sources), jobs.blobs.store(&self.redirects)?);
        let job = |&(index, must_simplify): &(usize, bool)| Settle {
            bitcode: bitcodes[index],
            redirects,
            settling: self.units[index].settling(numbers[index], must_simplify),
            keeps_lines: self.units[index].wants_debug_info && self.wants_debug_info(),
        };
        let (settled, replaced) = settle::in_two_rounds(
            self.units.len(),
            &self.redirects,
            |round| jobs.run(round.iter().map(job)),
            |settled| &settled.outcome,
        )?;
        Ok((numbers, settled, replaced))
    }
}

/// Each gets another, and none gets 0. Rust's names go on with a hash, which changes with the compiler.
fn number_files(sources: &[String]) -> Vec<u32> {
    let mut taken = HashSet::from([0]);
    let number = |source: &String| {
        let name = Path::new(source).file_prefix().unwrap_or_default().as_encoded_bytes();
        let mut hashes = (0..).map(|seed| xxhash_rust::xxh3::xxh3_64_with_seed(name, seed) as u32);
        hashes.find(|&it| taken.insert(it)).expect("the seeds never end")
    };
    sources.iter().map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_files_number_outlasts_its_folder_and_its_neighbours_and_namesakes_differ() {
        let numbers = |sources: &[&str]| {
            number_files(&Vec::from_iter(sources.iter().map(|it| it.to_string())))
        };
        let (before, after) =
            (numbers(&["x/a.c", "b.c"]), numbers(&["new.c", "y/a.c", "b.c", "z/b.c"]));
        assert_eq!(before, after[1..3]);
        assert_ne!(after[2], after[3]);
    }
}
