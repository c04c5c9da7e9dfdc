//! LLVM's share of the work, in the order in which a module meets it:
//!
//! `canonicalize`, then `count_edges` on a copy; `prepare`; our splits; `clean_up`; `vectorize`; our
//! code motion; `tidy`; `finish`.

use std::ffi::{CStr, CString, c_char, c_void};
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cranelift_entity::EntityRef;
use laneway_optimize::code::FunctionId;
use llvm_sys::LLVMLinkage;
use llvm_sys::comdat::LLVMSetComdat;
use llvm_sys::core::LLVMGetLinkage;
use llvm_sys::prelude::*;

use crate::module::take_message;
use crate::{Error, Module};

/// What clang runs before it instruments: enough to make counters few and counts meaningful.
/// Tail calls are found too, since a program may need them not to overflow its stack.
const CANONICALIZE: &str = "globaldce,annotation2metadata,forceattrs,inferattrs,coro-early,\
    function<eager-inv>(lower-expect,simplifycfg,sroa,early-cse,callsite-splitting),\
    guard-across-files,ipsccp<no-func-spec>,called-value-propagation,globalopt,\
    function<eager-inv>(mem2reg,instcombine<no-verify-fixpoint>,simplifycfg<switch-range-to-icmp>),\
    early-inline(sroa,early-cse,simplifycfg<switch-range-to-icmp>,instcombine<no-verify-fixpoint>),\
    globaldce,function(tailcallelim)";

const APPLY_EDGE_PROFILE: &str = "edge-profile,require<profile-summary>,pgo-icall-prom,\
    function(pgo-memop-opt)";

/// Inlines and simplifies, and stops before unrolling and vectorizing.
const SIMPLIFY: &str = "module-simplification<O3>,elim-avail-extern,globaldce";

/// Removes what copying made redundant. It neither hoists nor sinks common code, which would
/// merge the copies again.
const CLEAN_UP: &str = "sroa,simplifycfg,early-cse<memssa>,instcombine<no-verify-fixpoint>,\
    correlated-propagation,constraint-elimination,gvn,sccp,instcombine<no-verify-fixpoint>,\
    jump-threading,correlated-propagation,dse,adce,loop-mssa(licm<allowspeculation>),\
    simplifycfg<switch-range-to-icmp>,instcombine<no-verify-fixpoint>";

/// With `FINISH`, LLVM's optimization pipeline at `-O3`, less hoisting and sinking of common code.
const VECTORIZE: &str = "globaldce,require<profile-summary>,rpo-function-attrs,recompute-globalsaa,\
    function<eager-inv>(drop-unnecessary-assumes,float2int,lower-constant-intrinsics,chr,\
    loop(loop-rotate,loop-deletion),loop-distribute,inject-tli-mappings,loop-vectorize,\
    drop-unnecessary-assumes,infer-alignment,loop-load-elim,instcombine<no-verify-fixpoint>,\
    simplifycfg<forward-switch-cond;switch-range-to-icmp;switch-to-arithmetic;switch-to-lookup;\
    no-keep-loops>,slp-vectorizer,vector-combine,instcombine<no-verify-fixpoint>)";

/// Shares the operands of inserted computations with the code around them.
const TIDY: &str = "instsimplify,early-cse<memssa>,adce,instcombine<no-verify-fixpoint>,\
    simplifycfg<switch-range-to-icmp;no-keep-loops>";

/// Hands stored values to the loads that follow.
const FORWARD_STORES: &str = "sroa<preserve-cfg>,gvn<no-pre;no-load-pre>,dse";

const FINISH: &str = "require<profile-summary>,require<globals-aa>,\
    function<eager-inv>(loop-unroll<O3>,sroa<preserve-cfg>,infer-alignment,\
    instcombine<no-verify-fixpoint>,\
    loop-mssa(licm<allowspeculation>),alignment-from-assumptions,loop-sink,instsimplify,\
    div-rem-pairs,tailcallelim,simplifycfg<switch-range-to-icmp;switch-to-arithmetic;\
    hoist-loads-stores-with-cond-faulting;speculate-unpredictables>),\
    alloc-token,globaldce,constmerge,cg-profile,rel-lookup-table-converter";

/// Says whether a pass that LLVM can do without may run on a function, both by name. The function's
/// name is empty for a pass over the whole module.
pub type PassFilter = Box<dyn Fn(&str, &str) -> bool + Send>;

// Keep this in step with passes.cpp.
#[repr(C)]
struct RawFilter<'a> {
    receiver: *const c_void,
    admits: extern "C" fn(*const c_void, *const c_char, *const c_char) -> bool,
    filter: PhantomData<&'a PassFilter>,
}

impl<'a> RawFilter<'a> {
    fn new(filter: &'a PassFilter) -> Self {
        extern "C" fn admits(
            filter: *const c_void,
            pass: *const c_char,
            of: *const c_char,
        ) -> bool {
            // SAFETY: `filter` is the one below, and the names are C strings.
            unsafe {
                let [pass, function] = [pass, of].map(|it| CStr::from_ptr(it).to_string_lossy());
                (*filter.cast::<PassFilter>())(&pass, &function)
            }
        }
        Self { receiver: std::ptr::from_ref(filter).cast(), admits, filter: PhantomData }
    }
}

unsafe extern "C" {
    fn laneway_run_passes(
        module: LLVMModuleRef,
        pipeline: *const c_char,
        profile: *const c_char,
        only: *const LLVMValueRef,
        only_count: usize,
        filter: Option<&RawFilter<'_>>,
    ) -> *mut c_char;
    fn laneway_allow_for_other_inputs(module: LLVMModuleRef);
    fn laneway_isolate_calls(function: LLVMValueRef);
    fn laneway_summarize_counts(module: LLVMModuleRef, counts: *const u64, count: usize);
}

impl Module {
    /// Brings a freshly merged module to the form that edge profiles describe.
    pub fn canonicalize(&mut self) -> Result<(), Error> {
        // LLVM profiles no indirect call to a local function that is still in its file's group.
        for function in self.functions().iter().map(|function| function.raw()) {
            // SAFETY: the function is live.
            unsafe {
                if LLVMGetLinkage(function) == LLVMLinkage::LLVMInternalLinkage {
                    LLVMSetComdat(function, std::ptr::null_mut());
                }
            }
        }
        self.run_passes(CANONICALIZE)?;
        self.keep_tail_call_cycles();
        Ok(())
    }

    /// Inlines and simplifies a canonical module, guided by an indexed edge profile if given.
    pub fn prepare(&mut self, edge_profile: Option<&Path>) -> Result<(), Error> {
        if edge_profile.is_some() {
            self.run(APPLY_EDGE_PROFILE, edge_profile, None)?;
            self.allow_for_other_inputs();
        }
        self.run_passes(SIMPLIFY)?;
        self.shape_for_paths();
        for function in self.functions() {
            // SAFETY: the function is live.
            unsafe { laneway_isolate_calls(function.raw()) };
        }
        Ok(())
    }

    /// Simplifies these functions again.
    pub fn clean_up(&mut self, ids: &[FunctionId]) -> Result<(), Error> {
        self.run_on(CLEAN_UP, ids)
    }

    /// Simplifies these functions after code motion, without undoing it.
    pub fn tidy(&mut self, ids: &[FunctionId]) -> Result<(), Error> {
        self.run_on(TIDY, ids)
    }

    /// Simplifies these functions after their copies were split.
    pub fn forward_stores(&mut self, ids: &[FunctionId]) -> Result<(), Error> {
        self.run_on(FORWARD_STORES, ids)
    }

    fn allow_for_other_inputs(&mut self) {
        // SAFETY: the module is live.
        unsafe { laneway_allow_for_other_inputs(self.raw()) }
    }

    fn run_on(&mut self, pipeline: &str, ids: &[FunctionId]) -> Result<(), Error> {
        let functions = self.functions();
        let chosen: Vec<_> = ids.iter().map(|id| functions[id.index()].raw()).collect();
        self.run(pipeline, None, Some(&chosen))
    }

    /// Lets LLVM tell hot code from cold by these counts of all blocks, if no edge profile did.
    pub fn summarize_counts(&mut self, counts: &[u64]) {
        // SAFETY: the module is live.
        unsafe { laneway_summarize_counts(self.raw(), counts.as_ptr(), counts.len()) }
    }

    /// Vectorizes a prepared module. Functions that nothing calls go, so ids change.
    pub fn vectorize(&mut self) -> Result<(), Error> {
        self.allow_for_other_inputs();
        self.run_passes(VECTORIZE)
    }

    /// Unrolls, and readies a vectorized module for code generation.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.run_passes(FINISH)
    }

    /// Has `filter` decide on all later passes over this module, though not over its duplicates.
    pub fn filter_passes(&mut self, filter: PassFilter) {
        self.pass_filter = Some(filter);
    }

    /// Runs a module pipeline, written as for `opt -passes`.
    pub fn run_passes(&mut self, pipeline: &str) -> Result<(), Error> {
        self.run(pipeline, None, None)
    }

    fn run(
        &self,
        pipeline: &str,
        profile: Option<&Path>,
        only: Option<&[LLVMValueRef]>,
    ) -> Result<(), Error> {
        run_pipeline(self.raw(), pipeline, profile, only, self.pass_filter.as_ref())?;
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
    let c_string =
        |bytes: &[u8]| CString::new(bytes).map_err(|error| Error::Passes(error.to_string()));
    let pipeline = c_string(pipeline.as_bytes())?;
    let profile = c_string(profile.map_or(&[], |path| path.as_os_str().as_bytes()))?;
    let (only, count) = only.map_or((std::ptr::null(), 0), |only| (only.as_ptr(), only.len()));
    let filter = filter.map(RawFilter::new);
    // SAFETY: the strings, the functions and the filter outlive the call.
    let failure = unsafe {
        let (pipeline, profile) = (pipeline.as_ptr(), profile.as_ptr());
        take_message(laneway_run_passes(module, pipeline, profile, only, count, filter.as_ref()))
    };
    failure.map_or(Ok(()), |message| Err(Error::Passes(message)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROGRAM: &str = r#"
        target triple = "x86_64-pc-linux-gnu"
        define internal i32 @twice(i32 %x) {
          %y = add i32 %x, %x
          ret i32 %y
        }
        define i32 @main(i32 %argc) {
          %y = call i32 @twice(i32 %argc)
          ret i32 %y
        }"#;

    #[test]
    fn every_pipeline_runs() {
        let mut module = Module::parse("test", PROGRAM.as_bytes()).unwrap();
        module.canonicalize().unwrap();
        let mut counting = module.duplicate().unwrap();
        counting.count_edges().unwrap();
        assert!(counting.to_text().contains("__laneway_edges"));

        module.prepare(None).unwrap();
        module.clean_up(&[FunctionId::new(0)]).unwrap();
        module.vectorize().unwrap();
        module.tidy(&[FunctionId::new(0)]).unwrap();
        module.finish().unwrap();
        module.verify().unwrap();
        let names: Vec<_> = module.functions().iter().map(crate::Function::name).collect();
        assert_eq!(names, ["main"]);
    }

    #[test]
    fn a_missing_edge_profile_is_an_error() {
        let mut module = Module::parse("test", PROGRAM.as_bytes()).unwrap();
        let error = module.prepare(Some(Path::new("absent.profdata"))).unwrap_err();
        assert!(error.to_string().contains("absent.profdata"), "{error}");
    }
}
