use std::ffi::{CStr, c_char, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};

use laneway_optimize::code::{FunctionId, Revision};
use llvm_sys::analysis::{LLVMVerifierFailureAction, LLVMVerifyModule};
use llvm_sys::bit_writer::LLVMWriteBitcodeToMemoryBuffer;
use llvm_sys::core::*;
use llvm_sys::error_handling::LLVMInstallFatalErrorHandler;
use llvm_sys::ir_reader::LLVMParseIRInContext2;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMDiagnosticSeverity, LLVMLinkage};
use rustc_hash::FxHashMap;

use crate::pipeline::PassFilter;
use crate::shim::laneway_on_out_of_memory;
use crate::{Error, Function};

/// An LLVM module in a context of its own, so that each thread can work on one.
pub struct Module {
    context: LLVMContextRef,
    raw: LLVMModuleRef,
    /// Errors that LLVM reported through the context. Boxed because LLVM holds its address.
    errors: Box<Mutex<Vec<String>>>,
    pub(crate) pass_filter: Option<PassFilter>,
    revision: Revision,
}

// SAFETY: the module shares nothing with any other, and is not `Sync`.
unsafe impl Send for Module {}

impl Module {
    /// Reads bitcode or textual IR. `name` stands in messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        crate::setup::initialize();
        let name = std::ffi::CString::new(name).unwrap_or_default();
        // SAFETY: the buffer is a copy that outlives the parse, and `errors` outlives the context.
        unsafe {
            let mut module = Self {
                context: LLVMContextCreate(),
                raw: null_mut(),
                errors: Box::default(),
                pass_filter: None,
                revision: fresh_revision(),
            };
            let errors = (&raw const *module.errors).cast_mut().cast();
            LLVMContextSetDiagnosticHandler(module.context, Some(collect_error), errors);
            let buffer = LLVMCreateMemoryBufferWithMemoryRangeCopy(
                bytes.as_ptr().cast(),
                bytes.len(),
                name.as_ptr(),
            );
            let mut message = null_mut();
            LLVMParseIRInContext2(module.context, buffer, &mut module.raw, &mut message);
            LLVMDisposeMemoryBuffer(buffer);
            match take_message(message) {
                Some(message) => Err(Error::Unreadable(message)),
                None => Ok(module),
            }
        }
    }

    /// An independent copy, with its functions and blocks in the same order.
    pub fn duplicate(&self) -> Result<Self, Error> {
        Self::parse("program", &self.to_bitcode())
    }

    pub fn to_bitcode(&self) -> Vec<u8> {
        // SAFETY: the module is live.
        unsafe { bitcode_of(self.raw) }
    }

    pub fn to_text(&self) -> String {
        // SAFETY: the module is live.
        unsafe { take_message(LLVMPrintModuleToString(self.raw)) }.unwrap_or_default()
    }

    pub fn verify(&self) -> Result<(), Error> {
        let action = LLVMVerifierFailureAction::LLVMReturnStatusAction;
        let mut message = null_mut();
        // SAFETY: the module is live, and LLVM allocates the message.
        let (broken, message) = unsafe {
            (LLVMVerifyModule(self.raw, action, &mut message) != 0, take_message(message))
        };
        if broken { Err(Error::Invalid(message.unwrap_or_default())) } else { Ok(()) }
    }

    /// Removes debug information, line tables included.
    pub fn strip_debug_info(&mut self) {
        // SAFETY: the module is live.
        unsafe { llvm_sys::debuginfo::LLVMStripModuleDebugInfo(self.raw_mut()) };
    }

    /// The functions whose code this module emits, in a fixed order.
    pub fn functions(&self) -> Vec<Function<'_>> {
        // SAFETY: the functions live as long as the borrow of the module.
        unsafe {
            linked_list(LLVMGetFirstFunction(self.raw), LLVMGetNextFunction)
                .filter(|&function| LLVMIsDeclaration(function) == 0)
                .filter(|&function| {
                    LLVMGetLinkage(function) != LLVMLinkage::LLVMAvailableExternallyLinkage
                })
                .map(|function| Function::new(function))
                .collect()
        }
    }

    /// The same with their ids, but for any that share one, which no pass can then name.
    pub fn identified_functions(&self) -> Vec<(FunctionId, Function<'_>)> {
        let mut all = Vec::from_iter(self.functions().into_iter().map(|it| (it.id(), it)));
        let mut counts: FxHashMap<FunctionId, usize> = FxHashMap::default();
        all.iter().for_each(|function| *counts.entry(function.0).or_default() += 1);
        all.retain(|function| counts[&function.0] == 1);
        all
    }

    pub(crate) fn functions_by_id(&self) -> FxHashMap<FunctionId, Function<'_>> {
        self.identified_functions().into_iter().collect()
    }

    /// The number by which instructions hold metadata of this name.
    pub(crate) fn metadata_kind(&self, name: &str) -> u32 {
        // SAFETY: the context is live, and the name has that length.
        unsafe { LLVMGetMDKindIDInContext(self.context, name.as_ptr().cast(), name.len() as u32) }
    }

    pub(crate) fn revision(&self) -> Revision {
        self.revision
    }

    /// Makes all earlier views and edits stale. Whatever changes the module calls this first.
    pub(crate) fn revise(&mut self) {
        self.revision = fresh_revision();
    }

    pub(crate) fn raw(&self) -> LLVMModuleRef {
        self.raw
    }

    pub(crate) fn raw_mut(&mut self) -> LLVMModuleRef {
        self.revise();
        self.raw
    }

    /// # Safety
    /// `raw` must be another module of its context, which nothing else owns.
    pub(crate) unsafe fn replace(&mut self, raw: LLVMModuleRef) {
        self.revise();
        // SAFETY: nothing borrows the old one.
        unsafe { LLVMDisposeModule(std::mem::replace(&mut self.raw, raw)) }
    }

    pub(crate) fn take_errors(&self) -> Vec<String> {
        self.errors.lock().map(|mut errors| std::mem::take(&mut *errors)).unwrap_or_default()
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the module any more. The context frees it.
        unsafe { LLVMContextDispose(self.context) }
    }
}

/// No two modules, and no two states of one, have the same.
fn fresh_revision() -> Revision {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    Revision(NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Has LLVM call `handler`, which must not return, where it would abort for lack of memory.
pub fn on_out_of_memory(handler: extern "C" fn()) {
    // SAFETY: the handler lives as long as the process.
    unsafe { laneway_on_out_of_memory(Some(handler)) }
}

/// Has LLVM call `handler` with its message, where it would otherwise abort the process.
pub fn on_fatal_error(handler: fn(&str) -> !) {
    static HANDLER: OnceLock<fn(&str) -> !> = OnceLock::new();
    extern "C" fn forward(reason: *const c_char) {
        if let Some(handler) = HANDLER.get() {
            // SAFETY: LLVM passes a C string.
            handler(&unsafe { CStr::from_ptr(reason) }.to_string_lossy());
        }
    }
    if HANDLER.set(handler).is_ok() {
        // SAFETY: this is the only installation.
        unsafe { LLVMInstallFatalErrorHandler(Some(forward)) }
    }
}

/// # Safety
/// `module` must be live.
pub(crate) unsafe fn bitcode_of(module: LLVMModuleRef) -> Vec<u8> {
    // SAFETY: the bytes are copied before their buffer is freed.
    unsafe {
        let buffer = LLVMWriteBitcodeToMemoryBuffer(module);
        let start = LLVMGetBufferStart(buffer).cast::<u8>();
        let bytes = std::slice::from_raw_parts(start, LLVMGetBufferSize(buffer)).to_vec();
        LLVMDisposeMemoryBuffer(buffer);
        bytes
    }
}

/// Walks one of LLVM's lists, such as a block's instructions.
///
/// # Safety
/// `next` must be the list's own step, and the list must not change during the walk.
pub(crate) unsafe fn linked_list<T>(
    first: *mut T,
    next: unsafe extern "C" fn(*mut T) -> *mut T,
) -> impl Iterator<Item = *mut T> {
    let present = |item: *mut T| (!item.is_null()).then_some(item);
    // SAFETY: the caller's promise.
    std::iter::successors(present(first), move |&item| present(unsafe { next(item) }))
}

/// # Safety
/// `message` must be null, or a string for `LLVMDisposeMessage`.
pub(crate) unsafe fn take_message(message: *mut c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!message.is_null()).then(|| unsafe {
        let text = CStr::from_ptr(message).to_string_lossy().into_owned();
        LLVMDisposeMessage(message);
        text
    })
}

extern "C" fn collect_error(diagnostic: LLVMDiagnosticInfoRef, errors: *mut c_void) {
    // SAFETY: `errors` is the module's list, which outlives the context that calls this.
    unsafe {
        if LLVMGetDiagInfoSeverity(diagnostic) == LLVMDiagnosticSeverity::LLVMDSError
            && let Ok(mut errors) = (*errors.cast::<Mutex<Vec<String>>>()).lock()
        {
            errors.extend(take_message(LLVMGetDiagInfoDescription(diagnostic)));
        }
    }
}
