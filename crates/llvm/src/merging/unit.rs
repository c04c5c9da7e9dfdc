//! One file's module, before it is merged.

use std::ffi::{c_char, c_void};

use llvm_sys::core::LLVMDisposeModule;
use llvm_sys::prelude::*;

use crate::pipeline::run_pipeline;
use crate::{Error, Module};

/// The `-O` with which a file was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    O0,
    O1,
    O2,
    O3,
    Os,
    Oz,
}

/// What a file's command line said, and its bitcode does not.
// Keep this in step with units.cpp.
#[repr(C)]
pub struct UnitSettings {
    /// Tells it from the program's other files.
    pub number: u32,
    pub is_unoptimized: bool,
    pub vectorizes_loops: bool,
    pub vectorizes_straight_code: bool,
}

/// A function or constant that other files can name.
pub struct Definition {
    pub name: String,
    /// The same for copies of a function that were compiled alike.
    pub fingerprint: u64,
    /// Whether other files may have copies of it.
    pub is_inline: bool,
    /// Whether its own file uses it.
    pub is_used: bool,
}

// Keep this in step with units.cpp.
#[repr(C)]
struct RawDefinition {
    name: *const u8,
    length: usize,
    fingerprint: u64,
    is_inline: bool,
    is_used: bool,
}

unsafe extern "C" {
    fn laneway_is_library_function(name: *const c_char, length: usize) -> bool;
    fn laneway_list_definitions(
        unit: LLVMModuleRef,
        receiver: *mut c_void,
        report: extern "C" fn(*mut c_void, &RawDefinition),
    );
    fn laneway_wipes_registers(unit: LLVMModuleRef) -> bool;
    fn laneway_looks_unoptimized(unit: LLVMModuleRef) -> bool;
    fn laneway_contraction_trial(unit: LLVMModuleRef) -> LLVMModuleRef;
    fn laneway_folds_contractions(trial: LLVMModuleRef) -> bool;
    fn laneway_fix_contractions(unit: LLVMModuleRef);
    fn laneway_forget_inferences(unit: LLVMModuleRef);
    fn laneway_rename_library_namesakes(unit: LLVMModuleRef);
    fn laneway_use_vector_library(unit: LLVMModuleRef, name: *const c_char, length: usize);
    fn laneway_mark_unit(unit: LLVMModuleRef, settings: &UnitSettings);
    fn laneway_note_debug_request(unit: LLVMModuleRef, is_requested: bool);
}

/// Whether LLVM assumes that it knows what a function of this name does.
pub fn is_library_function(name: &str) -> bool {
    // SAFETY: the name outlives the call.
    unsafe { laneway_is_library_function(name.as_ptr().cast(), name.len()) }
}

impl Level {
    /// Clang's pipeline, up to where nothing more is inlined or learnt across calls.
    fn pipeline(self) -> Option<String> {
        (self != Self::O0).then(|| {
            format!(
                "annotation2metadata,forceattrs,module-simplification<{self:?}>,\
                 elim-avail-extern,function(lower-constant-intrinsics),globaldce"
            )
        })
    }
}

// SAFETY, for every block below: the module is live, and what is passed outlives the call.
impl Module {
    pub fn definitions(&self) -> Vec<Definition> {
        extern "C" fn report(all: *mut c_void, raw: &RawDefinition) {
            let &RawDefinition { name, length, fingerprint, is_inline, is_used } = raw;
            // SAFETY: `all` is the list below, and the name is that of a live symbol.
            unsafe {
                let name = String::from_utf8_lossy(std::slice::from_raw_parts(name, length));
                let definition = Definition { name: name.into(), fingerprint, is_inline, is_used };
                (*all.cast::<Vec<Definition>>()).push(definition);
            }
        }
        let mut all: Vec<Definition> = Vec::new();
        unsafe { laneway_list_definitions(self.raw(), (&raw mut all).cast(), report) };
        all
    }

    /// Whether a function zeroes registers as it returns.
    pub fn wipes_registers(&self) -> bool {
        unsafe { laneway_wipes_registers(self.raw()) }
    }

    /// A guess at whether it was captured at `-O0`.
    pub fn looks_unoptimized(&self) -> bool {
        unsafe { laneway_looks_unoptimized(self.raw()) }
    }

    /// Whether its compiler, given constants, rounded some `a * b + c` otherwise than the processor.
    pub fn folds_contractions(&self, level: Level) -> Result<bool, Error> {
        let Some(pipeline) = level.pipeline() else { return Ok(false) };
        let trial = unsafe { laneway_contraction_trial(self.raw()) };
        if trial.is_null() {
            return Ok(false);
        }
        let folds = run_pipeline(trial, &pipeline, None, None, None)
            .map(|()| unsafe { laneway_folds_contractions(trial) });
        unsafe { LLVMDisposeModule(trial) };
        folds
    }

    /// Inlines and simplifies as the file's own compiler did, and so comes to the same choices.
    pub fn simplify_alone(&mut self, level: Level) -> Result<(), Error> {
        if let Some(pipeline) = level.pipeline() {
            self.run_passes(&pipeline)?;
            unsafe { laneway_forget_inferences(self.raw()) };
        }
        Ok(())
    }

    /// Lets its loops call the library that `-fveclib` names so.
    pub fn use_vector_library(&mut self, name: &str) {
        unsafe { laneway_use_vector_library(self.raw(), name.as_ptr().cast(), name.len()) }
    }

    /// Notes whether the optimized program is to describe this file.
    pub fn note_debug_request(&mut self, is_requested: bool) {
        unsafe { laneway_note_debug_request(self.raw(), is_requested) }
    }

    /// The last step before merging: spells out what its being a file of its own implied.
    pub fn mark_unit(&mut self, settings: &UnitSettings) {
        unsafe {
            laneway_fix_contractions(self.raw());
            laneway_rename_library_namesakes(self.raw());
            laneway_mark_unit(self.raw(), settings);
        }
    }
}
