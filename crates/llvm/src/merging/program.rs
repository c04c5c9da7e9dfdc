//! The merged module, before its first pass and after its last.

use std::ffi::c_char;

use llvm_sys::prelude::*;

use crate::Module;

unsafe extern "C" {
    fn laneway_disown_library_function(module: LLVMModuleRef, name: *const c_char, length: usize);
    fn laneway_let_exceptions_pass(module: LLVMModuleRef);
    fn laneway_keep_unoptimized_meaning(module: LLVMModuleRef, is_concurrent: bool);
    fn laneway_strip_unrequested_debug_info(module: LLVMModuleRef);
    fn laneway_end_opacity(module: LLVMModuleRef);
    fn laneway_call_exports_directly(module: LLVMModuleRef);
}

// SAFETY, for every block below: the module is live, and what is passed outlives the call.
impl Module {
    /// Stops every pass from assuming what this function of the standard library does.
    pub fn disown_library_function(&mut self, name: &str) {
        unsafe { laneway_disown_library_function(self.raw(), name.as_ptr().cast(), name.len()) }
    }

    /// Lets exceptions pass through the code of files that were compiled without them.
    pub fn let_exceptions_pass(&mut self) {
        unsafe { laneway_let_exceptions_pass(self.raw()) }
    }

    /// Keeps what code from `-O0` may rely on. `is_concurrent` means threads or signal handlers.
    pub fn keep_unoptimized_meaning(&mut self, is_concurrent: bool) {
        unsafe { laneway_keep_unoptimized_meaning(self.raw(), is_concurrent) }
    }

    /// Undoes what only served passes and profiles: some linkages, and some line tables.
    pub(crate) fn drop_scaffolding(&mut self) {
        unsafe {
            laneway_strip_unrequested_debug_info(self.raw());
            laneway_end_opacity(self.raw());
            laneway_call_exports_directly(self.raw());
        }
        self.thaw();
        self.restore_interposable();
    }
}
