//! Turns debug locations into a profile's tables of files, functions and lines.

use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_paths::program::{
    FileId, Location, LocationId, Routine, RoutineId, SourceFile, Sources,
};
use llvm_sys::debuginfo::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use super::instruction::Instruction;
use crate::Function;
use crate::shim::{Text, laneway_file_facts, laneway_scope_subprogram, laneway_subprogram_name};

#[derive(Default)]
pub struct SourceReader {
    files: Interner<FileId, SourceFile>,
    routines: Interner<RoutineId, Routine>,
    locations: Interner<LocationId, Location>,
}

/// Gives equal values one id, and remembers which metadata stood for each.
struct Interner<K: EntityRef, V> {
    values: PrimaryMap<K, V>,
    by_value: FxHashMap<V, K>,
    by_node: FxHashMap<LLVMMetadataRef, K>,
}

// SAFETY, for every block below: the metadata belongs to a live module, and is of the asked kind.
impl SourceReader {
    pub fn finish(self) -> Sources {
        Sources {
            files: self.files.values,
            routines: self.routines.values,
            locations: self.locations.values,
        }
    }

    pub fn declaration(&mut self, function: &Function<'_>) -> Option<LocationId> {
        let subprogram = present(unsafe { LLVMGetSubprogram(function.raw()) })?;
        let routine = self.routine(subprogram)?;
        let Routine { file, line, .. } = self.routines.values[routine];
        Some(self.locations.add(subprogram, Location { routine, file, line, inlined_at: None }))
    }

    /// Nothing for an instruction that the optimizer made of several lines.
    pub fn line(&mut self, instruction: Instruction) -> Option<LocationId> {
        let node = present(unsafe { LLVMInstructionGetDebugLoc(instruction.0) })?;
        self.location(Some(node).filter(|&node| unsafe { LLVMDILocationGetLine(node) } != 0)?)
    }

    fn location(&mut self, node: LLVMMetadataRef) -> Option<LocationId> {
        if let Some(&known) = self.locations.by_node.get(&node) {
            return Some(known);
        }
        let scope = unsafe { LLVMDILocationGetScope(node) };
        let call = present(unsafe { LLVMDILocationGetInlinedAt(node) });
        let location = Location {
            routine: self.routine(unsafe { laneway_scope_subprogram(scope).cast_mut() })?,
            file: self.file(scope)?,
            line: unsafe { LLVMDILocationGetLine(node) },
            inlined_at: call.and_then(|call| self.location(call)),
        };
        Some(self.locations.add(node, location))
    }

    fn routine(&mut self, node: LLVMMetadataRef) -> Option<RoutineId> {
        if let Some(&known) = self.routines.by_node.get(&node) {
            return Some(known);
        }
        let routine = Routine {
            name: unsafe { laneway_subprogram_name(node) }.copy(),
            file: self.file(node)?,
            line: unsafe { LLVMDISubprogramGetLine(node) },
        };
        Some(self.routines.add(node, routine))
    }

    fn file(&mut self, scope: LLVMMetadataRef) -> Option<FileId> {
        let node = present(unsafe { LLVMDIScopeGetFile(scope) })?;
        if let Some(&known) = self.files.by_node.get(&node) {
            return Some(known);
        }
        let mut facts = [Text::of(""); 3];
        unsafe { laneway_file_facts(node, &mut facts) };
        let [folder, name, md5] = facts.map(Text::copy);
        let md5 = (!md5.is_empty()).then(|| md5.to_ascii_lowercase());
        Some(self.files.add(node, SourceFile { folder, name, md5 }))
    }
}

impl<K: EntityRef, V: Clone + Eq + std::hash::Hash> Interner<K, V> {
    fn add(&mut self, node: LLVMMetadataRef, value: V) -> K {
        let id =
            *self.by_value.entry(value).or_insert_with_key(|value| self.values.push(value.clone()));
        self.by_node.insert(node, id);
        id
    }
}

impl<K: EntityRef, V> Default for Interner<K, V> {
    fn default() -> Self {
        Self {
            values: PrimaryMap::new(),
            by_value: FxHashMap::default(),
            by_node: FxHashMap::default(),
        }
    }
}

fn present(node: LLVMMetadataRef) -> Option<LLVMMetadataRef> {
    (!node.is_null()).then_some(node)
}
