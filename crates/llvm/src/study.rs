//! Adds the calls of the limit study to a module: see runtime/reuse.c.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cranelift_entity::PrimaryMap;
use laneway_optimize::code::{Code, FunctionId, Program, Value};
use laneway_optimize::values::{Flag, Obstacle, Survey};
use laneway_optimize::view::Knowledge;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::edit::{Builder, Edges, NO_NAME};
use crate::function::value_name;
use crate::instrument::define_bytes;
use crate::shim::laneway_accessed_bytes;
use crate::{Function, Module};

/// A load or a store that reports to the runtime.
pub struct Site {
    pub function: String,
    pub is_load: bool,
    pub place: Culprit,
    /// What keeps the analysis from a load's value most often, and the instruction to blame.
    pub obstacle: Option<(Obstacle, Culprit)>,
}

/// What can be said of an instruction in a message.
#[derive(Clone, Default)]
pub struct Culprit {
    /// A file and a line.
    pub line: Option<(String, u32)>,
    /// For a call, the function. Empty if it is indirect.
    pub callee: Option<String>,
}

/// For each surveyed load, its flag and its obstacle.
type Findings = FxHashMap<LLVMValueRef, (LLVMValueRef, Option<(Obstacle, Culprit)>)>;

impl Module {
    /// Makes each access of the functions that ran count in `file`, and returns them by number.
    pub fn study(
        &mut self,
        file: &Path,
        mut survey: impl FnMut(FunctionId, &dyn Code) -> Survey,
    ) -> Vec<Site> {
        define_bytes(self, c"__laneway_reuse_file", &[file.as_os_str().as_bytes(), &[0]].concat());
        self.revise();
        let functions = self.functions_by_id();
        let view = self.view(Knowledge::Memory, |id| functions[&id].was_entered());
        let surveys = view
            .ids()
            .iter()
            .filter_map(|&id| Some((functions[&id], survey(id, view.function(id)?))));
        let surveys = Vec::from_iter(surveys);
        let (builder, mut findings, mut sites) =
            (Builder::new(self), Findings::default(), Vec::new());
        // SAFETY: the surveys and their values are those of the live functions.
        unsafe {
            let word = LLVMInt64TypeInContext(LLVMGetModuleContext(self.raw()));
            for (function, survey) in &surveys {
                add_flags(*function, survey, &function.values(), (&builder, word), &mut findings);
            }
            let nothing = LLVMVoidTypeInContext(LLVMGetTypeContext(word));
            let signature = LLVMFunctionType(nothing, [word; 4].as_mut_ptr(), 4, 0);
            let hook = LLVMAddFunction(self.raw(), c"__laneway_access".as_ptr(), signature);
            for function in self.functions().into_iter().filter(Function::was_entered) {
                for &access in function.values().values() {
                    let Some((is_load, address)) = plain_access(access) else { continue };
                    let (seen, obstacle) =
                        findings.remove(&access).unwrap_or((LLVMConstNull(word), None));
                    LLVMPositionBuilderBefore(builder.0, access);
                    let mut arguments = [
                        LLVMConstInt(word, sites.len() as u64, 0),
                        LLVMBuildPtrToInt(builder.0, address, word, NO_NAME),
                        LLVMConstInt(word, laneway_accessed_bytes(access).into(), 0),
                        seen,
                    ];
                    LLVMBuildCall2(builder.0, signature, hook, arguments.as_mut_ptr(), 4, NO_NAME);
                    sites.push(Site {
                        function: function.name(),
                        is_load,
                        place: culprit(access),
                        obstacle,
                    });
                }
            }
        }
        sites
    }
}

/// # Safety
/// The survey and the values must be those of the function.
unsafe fn add_flags(
    function: Function<'_>,
    survey: &Survey,
    values: &PrimaryMap<Value, LLVMValueRef>,
    (builder, word): (&Builder, LLVMTypeRef),
    findings: &mut Findings,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let edges = Edges::new(function);
        let phis: BTreeMap<_, _> = survey
            .flags
            .iter()
            .map(|(&point, it)| (point, builder.phi(edges.starts[it.0], word)))
            .collect();
        let flag = |flag| match flag {
            Flag::Always(is_available) => LLVMConstInt(word, u64::from(is_available), 0),
            Flag::At(point) => phis[&point],
        };
        for (point, (_, inputs)) in &survey.flags {
            inputs
                .iter()
                .for_each(|&(edge, input)| edges.add_input(phis[point], edge, flag(input)));
        }
        let blamed = |obstacle: Obstacle| {
            (
                obstacle,
                obstacle.instruction().map_or_else(Culprit::default, |it| culprit(values[it])),
            )
        };
        for load in &survey.loads {
            findings.insert(values[load.load], (flag(load.available), load.obstacle.map(blamed)));
        }
    }
}

/// Whether it is a load, and its address, if it is an access that could be removed.
///
/// # Safety
/// The value must be live.
unsafe fn plain_access(value: LLVMValueRef) -> Option<(bool, LLVMValueRef)> {
    // SAFETY: the caller's promise.
    unsafe {
        let is_load = !LLVMIsALoadInst(value).is_null();
        let is_plain = (is_load || !LLVMIsAStoreInst(value).is_null())
            && LLVMGetVolatile(value) == 0
            && LLVMGetOrdering(value) == llvm_sys::LLVMAtomicOrdering::LLVMAtomicOrderingNotAtomic;
        is_plain.then(|| (is_load, LLVMGetOperand(value, u32::from(!is_load))))
    }
}

/// # Safety
/// The instruction must be live.
unsafe fn culprit(instruction: LLVMValueRef) -> Culprit {
    // SAFETY: the caller's promise. LLVM returns `length` bytes, which are copied at once.
    unsafe {
        let (mut length, line) = (0, LLVMGetDebugLocLine(instruction));
        let file = LLVMGetDebugLocFilename(instruction, &mut length).cast::<u8>();
        let file = || {
            String::from_utf8_lossy(std::slice::from_raw_parts(file, length as usize)).into_owned()
        };
        let is_call =
            !LLVMIsACallInst(instruction).is_null() || !LLVMIsAInvokeInst(instruction).is_null();
        let name = |callee: LLVMValueRef| {
            if callee.is_null() { String::new() } else { value_name(callee) }
        };
        Culprit {
            line: (line > 0 && length > 0).then(|| (file(), line)),
            callee: is_call.then(|| name(LLVMIsAFunction(LLVMGetCalledValue(instruction)))),
        }
    }
}
