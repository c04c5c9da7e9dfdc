//! The code of a finished program for each heap.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use laneway_llvm::Module;
use serde::{Deserialize, Serialize};

use super::call_facts::ModuleFacts;
use crate::capture::Backend;
use crate::codegen::{self, COLD_FLAGS, Compile};
use crate::heap::{self, HeapChanges};
use crate::jobs::{Blob, Blobs, Job, Jobs};
use crate::passes::{Heap, Steps};

/// What the passes leave.
pub enum Finished {
    Whole(Module),
    Shards { modules: Vec<Blob>, rest: Arc<Code> },
}

/// The parts for the code generator.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Code {
    /// In the order of the link, each with whether it is the same in every layout.
    parts: Vec<(Blob, bool)>,
    /// It has no functions unless `postlink` is to run.
    pub facts: ModuleFacts,
    pub heap_changes: HeapChanges,
}

impl Code {
    fn of_whole(
        module: Module,
        heap_changes: HeapChanges,
        has_facts: bool,
        blobs: &Blobs,
    ) -> Result<Self> {
        let facts = if has_facts {
            ModuleFacts::of(&module)
        } else {
            ModuleFacts::without_functions(&module)
        };
        Ok(Self { heap_changes, ..Self::new(codegen::cut(module), facts, blobs)? })
    }

    /// Of what the file with this number keeps.
    pub fn of_rest(mut module: Module, number: u32, blobs: &Blobs) -> Result<Self> {
        let assignment = codegen::slice(&mut module, number);
        Self::of_shard(module, &assignment, true, blobs)
    }

    fn of_shard(module: Module, assignment: &[u32], is_cold: bool, blobs: &Blobs) -> Result<Self> {
        let facts = ModuleFacts::of(&module);
        Self::new(module.split(assignment).into_iter().map(|it| (it, is_cold)), facts, blobs)
    }

    fn new(
        parts: impl Iterator<Item = (Vec<u8>, bool)>,
        facts: ModuleFacts,
        blobs: &Blobs,
    ) -> Result<Self> {
        let parts = parts.map(|(bitcode, is_cold)| Ok((blobs.put(&bitcode)?, is_cold)));
        Ok(Self { parts: parts.collect::<Result<_>>()?, facts, ..Self::default() })
    }

    /// Each part with its flags for the clang driver. The warm ones get `flags`.
    pub fn parts<'a>(&self, flags: &'a [&'a str]) -> impl Iterator<Item = (Blob, &'a [&'a str])> {
        self.parts
            .iter()
            .map(move |&(part, is_cold)| (part, if is_cold { COLD_FLAGS } else { flags }))
    }

    /// Returns the objects.
    pub fn compile(&self, flags: &[&str], backend: &Backend, jobs: &Jobs) -> Result<Vec<PathBuf>> {
        let job = |(part, flags): (Blob, &[&str])| Compile {
            part,
            flags: flags.iter().map(|&it| it.to_owned()).collect(),
            backend: backend.clone(),
        };
        Ok(jobs.blobs.paths(&jobs.run(self.parts(flags).map(job))?))
    }
}

impl FromIterator<Self> for Code {
    fn from_iter<I: IntoIterator<Item = Self>>(shards: I) -> Self {
        let mut all = Self::default();
        for Self { parts, facts, heap_changes } in shards {
            all.parts.extend(parts);
            all.facts.extend(facts);
            all.heap_changes.inlined_calls += heap_changes.inlined_calls;
            all.heap_changes.stack_objects += heap_changes.stack_objects;
        }
        all
    }
}

/// Gives a transformed shard its heap, and readies it for the code generator.
#[derive(Serialize, Deserialize)]
pub struct Finish {
    module: Blob,
    heap: Heap,
}

impl Job for Finish {
    const NAME: &str = "finish";
    type Output = Code;

    fn run(&self, blobs: &Blobs) -> Result<Code> {
        let mut module = blobs.module(&self.module)?;
        let heap_changes = heap::rewrite(&mut module, self.heap, &Steps::default())?;
        Ok(Code { heap_changes, ..Code::of_shard(module, &[], false, blobs)? })
    }
}

pub struct Codes {
    source: Source,
    /// By whether they have mimalloc's fast paths, and stack objects.
    known: Mutex<HashMap<(bool, bool), Arc<Code>>>,
}

enum Source {
    /// It has the module's bitcode only if its heap may be tuned.
    Whole {
        kept: Arc<Code>,
        bitcode: Option<Vec<u8>>,
        has_facts: bool,
    },
    Shards {
        modules: Vec<Blob>,
        rest: Arc<Code>,
    },
}

impl Codes {
    pub fn new(finished: Finished, heap: Heap, has_facts: bool, blobs: &Blobs) -> Result<Self> {
        let source = match finished {
            Finished::Whole(module) => Source::Whole {
                bitcode: heap.is_tuned().then(|| module.to_bitcode()),
                kept: Arc::new(Code::of_whole(module, HeapChanges::default(), has_facts, blobs)?),
                has_facts,
            },
            Finished::Shards { modules, rest } => Source::Shards { modules, rest },
        };
        Ok(Self { source, known: Mutex::default() })
    }

    pub fn of(&self, heap: Heap, steps: &Steps, jobs: &Jobs) -> Result<Arc<Code>> {
        let key = (heap.has_mimalloc(), heap.has_stack_objects());
        let known = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(code) = known().get(&key) {
            return Ok(Arc::clone(code));
        }
        let code = match &self.source {
            Source::Whole { kept, .. } if !heap.is_tuned() => Arc::clone(kept),
            Source::Whole { kept, bitcode, has_facts } => {
                let bitcode = bitcode.as_deref().expect("its recipe had a tuned heap");
                let mut module = Module::parse("program", bitcode)?;
                let changes = heap::rewrite(&mut module, heap, steps)?;
                match changes.inlined_calls + changes.stack_objects {
                    0 => Arc::clone(kept),
                    _ => Arc::new(Code::of_whole(module, changes, *has_facts, &jobs.blobs)?),
                }
            }
            Source::Shards { modules, rest } => {
                let hot = jobs.run(modules.iter().map(|&module| Finish { module, heap }))?;
                Arc::new(hot.into_iter().chain([Code::clone(rest)]).collect())
            }
        };
        Ok(Arc::clone(known().entry(key).or_insert(code)))
    }
}
