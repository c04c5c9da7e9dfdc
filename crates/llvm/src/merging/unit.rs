//! One file's module, before it is merged.

use std::ffi::c_void;
use std::path::Path;

use llvm_sys::core::{LLVMDisposeModule, LLVMGetSourceFileName, LLVMSetSourceFileName};
use serde::{Deserialize, Serialize};

use crate::pipeline::run_pipeline;
pub use crate::shim::UnitSettings;
use crate::shim::{
    SymbolFacts, Text, laneway_contraction_trial, laneway_fix_contractions,
    laneway_folds_contractions, laneway_forget_inferences, laneway_is_library_function,
    laneway_list_definitions, laneway_looks_unoptimized, laneway_mark_unit,
    laneway_note_debug_request, laneway_rename_library_namesakes, laneway_use_vector_library,
    laneway_wipes_registers,
};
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

/// A function or constant that other files can name.
#[derive(Serialize, Deserialize)]
pub struct Definition {
    pub name: String,
    /// The same for copies of a function that were compiled alike.
    pub fingerprint: u64,
    /// Whether other files may have copies of it.
    pub is_inline: bool,
    /// Whether its own file uses it.
    pub is_used: bool,
}

/// Whether LLVM assumes that it knows what a function of this name does.
pub fn is_library_function(name: &str) -> bool {
    // SAFETY: the name outlives the call.
    unsafe { laneway_is_library_function(name.as_ptr().cast(), name.len()) }
}

impl Level {
    fn up_to_counts(self) -> String {
        let splitting = if self == Self::O3 { ",callsite-splitting" } else { "" };
        let hinted = if matches!(self, Self::Os | Self::Oz) { 75 } else { 325 };
        let (combine, simplify) =
            ("instcombine<no-verify-fixpoint>", "simplifycfg<switch-range-to-icmp>");
        match self {
            Self::O0 => "edge-profile".into(),
            _ => format!(
                "annotation2metadata,forceattrs,inferattrs,coro-early,\
                 function<eager-inv>(lower-expect,simplifycfg,sroa,early-cse{splitting}),\
                 ipsccp,called-value-propagation,globalopt,\
                 function<eager-inv>(mem2reg,{combine},{simplify}),\
                 early-inline<75;{hinted}>(sroa,early-cse,{simplify},{combine}),globaldce,edge-profile"
            ),
        }
    }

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
        extern "C" fn report(all: *mut c_void, facts: *const SymbolFacts) {
            // SAFETY: `all` is the list below, and the name is that of a live symbol.
            unsafe {
                let SymbolFacts { name, length, fingerprint, is_inline, is_used } = *facts;
                let name = String::from_utf8_lossy(std::slice::from_raw_parts(name.cast(), length));
                let definition = Definition { name: name.into(), fingerprint, is_inline, is_used };
                (*all.cast::<Vec<Definition>>()).push(definition);
            }
        }
        let mut all: Vec<Definition> = Vec::new();
        unsafe { laneway_list_definitions(self.raw(), (&raw mut all).cast(), Some(report)) };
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
            unsafe { laneway_forget_inferences(self.raw_mut()) };
        }
        Ok(())
    }

    /// The file's path, as its compiler was given it. Profiles name local functions by it.
    pub fn source_name(&self) -> String {
        let mut length = 0;
        let start = unsafe { LLVMGetSourceFileName(self.raw(), &mut length) };
        Text { start, length }.copy()
    }

    /// Does what clang's `-fprofile-use` does, up to where the counts are on the branches. `source` is
    /// the file's name in the profile.
    pub fn use_profile(&mut self, level: Level, profile: &Path, source: &str) -> Result<(), Error> {
        unsafe { LLVMSetSourceFileName(self.raw_mut(), source.as_ptr().cast(), source.len()) };
        self.run_passes_with_profile(&level.up_to_counts(), profile)
    }

    /// Lets its loops call the library that `-fveclib` names so.
    pub fn use_vector_library(&mut self, name: &str) {
        unsafe { laneway_use_vector_library(self.raw_mut(), name.as_ptr().cast(), name.len()) }
    }

    /// Notes whether the optimized program is to describe this file.
    pub fn note_debug_request(&mut self, is_requested: bool) {
        unsafe { laneway_note_debug_request(self.raw_mut(), is_requested) }
    }

    /// The last step before merging: spells out what its being a file of its own implied.
    pub fn mark_unit(&mut self, settings: &UnitSettings) {
        self.revise();
        unsafe {
            laneway_fix_contractions(self.raw());
            laneway_rename_library_namesakes(self.raw());
            laneway_mark_unit(self.raw(), settings);
        }
    }
}
