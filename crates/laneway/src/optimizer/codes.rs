//! The code of one finished module for each heap, and the objects that have been compiled from it.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use laneway_llvm::Module;

use super::call_facts::ModuleFacts;
use crate::capture::Relinker;
use crate::codegen::Parts;
use crate::heap::{self, HeapChanges};
use crate::passes::{Heap, Steps};

pub struct Code {
    pub parts: Parts,
    /// Present if `postlink` is to run.
    pub facts: Option<ModuleFacts>,
    pub heap_changes: HeapChanges,
}

pub struct Codes {
    kept: Arc<Code>,
    /// The module's bitcode, if its heap may be tuned.
    finished: Option<Vec<u8>>,
    /// By whether they have mimalloc's fast paths, and stack objects.
    tuned: Mutex<HashMap<(bool, bool), Arc<Code>>>,
    /// By the digest of their bitcode and flags. Many heaps differ only in the link.
    objects: Mutex<HashMap<blake3::Hash, PathBuf>>,
    stem: PathBuf,
}

impl Code {
    fn new(
        module: Module,
        changes: HeapChanges,
        has_facts: bool,
        stem: &Path,
    ) -> Result<Arc<Self>> {
        let facts = has_facts.then(|| ModuleFacts::of(&module));
        Ok(Arc::new(Self { parts: Parts::write(module, stem)?, facts, heap_changes: changes }))
    }
}

impl Codes {
    /// The files' names start with `stem`.
    pub fn new(module: Module, heap: Heap, runs_postlink: bool, stem: &Path) -> Result<Self> {
        Ok(Self {
            finished: heap.is_tuned().then(|| module.to_bitcode()),
            kept: Code::new(module, HeapChanges::default(), runs_postlink, stem)?,
            tuned: Mutex::default(),
            objects: Mutex::default(),
            stem: stem.to_owned(),
        })
    }

    pub fn of(&self, heap: Heap, steps: &Steps) -> Result<Arc<Code>> {
        let key = (heap.has_mimalloc(), heap.has_stack_objects());
        if !heap.is_tuned() {
            return Ok(Arc::clone(&self.kept));
        } else if let Some(known) = lock(&self.tuned).get(&key) {
            return Ok(Arc::clone(known));
        }
        let bitcode = self.finished.as_deref().expect("its recipe had a tuned heap");
        let mut module = Module::parse("program", bitcode)?;
        let changes = heap::rewrite(&mut module, heap, steps)?;
        let code = if changes.inlined_calls + changes.stack_objects == 0 {
            Arc::clone(&self.kept)
        } else {
            let stem = self.stem.with_added_extension(heap.name());
            Code::new(module, changes, self.kept.facts.is_some(), &stem)?
        };
        Ok(Arc::clone(lock(&self.tuned).entry(key).or_insert(code)))
    }

    /// Does what [`Relinker::compile`] does, but only once for the same bitcode and flags.
    pub fn compile(
        &self,
        relinker: &Relinker,
        bitcode: &Path,
        flags: &[&str],
        object: &Path,
    ) -> Result<()> {
        let key = blake3::hash(&[fs::read(bitcode)?, flags.join(" ").into_bytes()].concat());
        let known = lock(&self.objects).get(&key).cloned();
        match known {
            Some(known) if known == object => {}
            Some(known) => drop(fs::copy(known, object)?),
            None => drop(relinker.compile(bitcode, flags, object)?),
        }
        lock(&self.objects).insert(key, object.to_owned());
        Ok(())
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
