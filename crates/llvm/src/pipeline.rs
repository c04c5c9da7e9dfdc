//! Runs LLVM's passes, and the few changes of form that ours rely on.

use std::ffi::{CStr, CString, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use laneway_optimize::code::{FunctionId, Summary};
use laneway_optimize::inlining::Frame;
use llvm_sys::LLVMLinkage;
use llvm_sys::comdat::LLVMSetComdat;
use llvm_sys::core::LLVMGetLinkage;
use llvm_sys::prelude::*;

use crate::module::take_message;
use crate::shim::{self, FrameVerdict, laneway_isolate_calls, laneway_run_passes};
use crate::{Error, Function, Module};

/// Says whether a pass that LLVM can do without may run on a function, both by name. The function's
/// name is empty for a pass over the whole module.
pub type PassFilter = Box<dyn Fn(&str, &str) -> bool + Send>;

impl Module {
    /// LLVM profiles no indirect call to a local function that is still in its file's group.
    pub fn ungroup_local_functions(&mut self) {
        self.revise();
        for function in self.functions().iter().map(Function::raw) {
            // SAFETY: the function is live.
            unsafe {
                if LLVMGetLinkage(function) == LLVMLinkage::LLVMInternalLinkage {
                    LLVMSetComdat(function, std::ptr::null_mut());
                }
            }
        }
    }

    /// Until the module has counts, no function is inlined just because it has one caller.
    pub fn keep_lone_callees(&mut self) {
        // SAFETY: the module is live.
        unsafe { shim::laneway_keep_lone_callees(self.raw_mut()) }
    }

    /// Ends a block at each call that could be split, and gives the call a return site of its own.
    pub fn isolate_calls(&mut self) {
        self.revise();
        for function in self.functions() {
            // SAFETY: the function is live.
            unsafe { laneway_isolate_calls(function.raw()) };
        }
    }

    /// Has `filter` decide on all later passes over this module, though not over its duplicates.
    pub fn filter_passes(&mut self, filter: PassFilter) {
        self.pass_filter = Some(filter);
    }

    /// Runs a module pipeline, written as for `opt -passes`.
    pub fn run_passes(&mut self, pipeline: &str) -> Result<(), Error> {
        self.run(pipeline, None, None)
    }

    /// The same, with the file that the pass `edge-profile` reads.
    pub fn run_passes_with_profile(&mut self, pipeline: &str, profile: &Path) -> Result<(), Error> {
        self.run(pipeline, Some(profile), None)
    }

    /// Runs a function pipeline on those of these functions that it has.
    pub fn run_passes_on(&mut self, pipeline: &str, ids: &[FunctionId]) -> Result<(), Error> {
        let functions = self.functions_by_id();
        let chosen = Vec::from_iter(ids.iter().filter_map(|id| Some(functions.get(id)?.raw())));
        self.run(pipeline, None, Some(&chosen))
    }

    fn run(
        &mut self,
        pipeline: &str,
        profile: Option<&Path>,
        only: Option<&[LLVMValueRef]>,
    ) -> Result<(), Error> {
        run_pipeline(self.raw_mut(), pipeline, profile, only, self.pass_filter.as_ref())?;
        self.take_errors().into_iter().next().map_or(Ok(()), |error| Err(Error::Passes(error)))
    }
}

/// `module` must be live. With `only`, the pipeline is one for those functions.
pub(crate) fn run_pipeline(
    module: LLVMModuleRef,
    pipeline: &str,
    profile: Option<&Path>,
    only: Option<&[LLVMValueRef]>,
    filter: Option<&PassFilter>,
) -> Result<(), Error> {
    extern "C" fn admits(filter: *const c_void, pass: *const c_char, of: *const c_char) -> bool {
        // SAFETY: `filter` is the one below, and the names are C strings.
        unsafe {
            let [pass, function] = [pass, of].map(|it| CStr::from_ptr(it).to_string_lossy());
            (*filter.cast::<PassFilter>())(&pass, &function)
        }
    }
    let c_string =
        |bytes: &[u8]| CString::new(bytes).map_err(|error| Error::Passes(error.to_string()));
    let pipeline = c_string(pipeline.as_bytes())?;
    let profile = c_string(profile.map_or(&[], |path| path.as_os_str().as_bytes()))?;
    let (only, count) = only.map_or((std::ptr::null(), 0), |only| (only.as_ptr(), only.len()));
    let filter = filter.map(|it| shim::PassFilter {
        receiver: std::ptr::from_ref(it).cast(),
        admits: Some(admits),
    });
    // SAFETY: the strings, the functions and the filter outlive the call.
    let failure = unsafe {
        let filter = filter.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        take_message(laneway_run_passes(
            module,
            pipeline.as_ptr(),
            profile.as_ptr(),
            only,
            count,
            filter,
        ))
    };
    failure.map_or(Ok(()), |message| Err(Error::Passes(message)))
}

// SAFETY: no other symbol has this name, and shim.h declares it so.
#[unsafe(no_mangle)]
extern "C" fn laneway_judge_frame(
    bytes: u64,
    alignment: u64,
    blocks: usize,
    is_recursive: bool,
) -> FrameVerdict {
    match (Frame { bytes, alignment }) {
        frame if !frame.fits(&Summary { blocks, is_recursive, ..Summary::default() }) => {
            FrameVerdict::TooLarge
        }
        frame if frame.is_small() => FrameVerdict::Small,
        _ => FrameVerdict::Large,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_edge_profile_is_an_error() {
        let mut module =
            Module::parse("test", br#"target triple = "x86_64-pc-linux-gnu""#).unwrap();
        let error = module.run_passes_with_profile("edge-profile", Path::new("absent.profdata"));
        assert!(error.unwrap_err().to_string().contains("absent.profdata"));
    }

    #[test]
    fn jump_threading_survives_a_loop_that_loses_an_entry() {
        let source = br#"
            target triple = "x86_64-pc-linux-gnu"
            define i32 @count_once(i1 %stops) {
            entry:
              br i1 false, label %latch, label %test
            test:
              %done = phi i1 [ %stops, %latch ], [ false, %entry ]
              %count = phi i32 [ %carried, %latch ], [ 40, %entry ]
              %next = add i32 %count, 2
              br i1 %done, label %exit, label %latch
            exit:
              ret i32 %count
            latch:
              %carried = phi i32 [ %next, %test ], [ 40, %entry ]
              br label %test
            }
            define i32 @main() {
              %result = call i32 @count_once(i1 true)
              ret i32 %result
            }"#;
        let mut module = Module::parse("test", source).unwrap();
        module.run_passes("function(jump-threading)").unwrap();
        assert!(!module.to_text().contains("call void @llvm.sideeffect"));
        module.run_passes("module-simplification<O3>").unwrap();
        let text = module.to_text();
        assert!(text[text.find("@main").unwrap()..].contains("ret i32 42"), "{text}");
    }
}
