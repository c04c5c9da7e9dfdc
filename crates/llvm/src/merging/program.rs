//! The merged module, before its first pass and after its last.

use crate::Module;
use crate::shim::{
    laneway_call_exports_directly, laneway_disown_library_function, laneway_end_opacity,
    laneway_keep_unoptimized_meaning, laneway_let_exceptions_pass,
    laneway_strip_unrequested_debug_info,
};

// SAFETY, for every block below: the module is live, and what is passed outlives the call.
impl Module {
    /// Stops every pass from assuming what this function of the standard library does.
    pub fn disown_library_function(&mut self, name: &str) {
        unsafe { laneway_disown_library_function(self.raw_mut(), name.as_ptr().cast(), name.len()) }
    }

    /// Lets exceptions pass through the code of files that were compiled without them.
    pub fn let_exceptions_pass(&mut self) {
        unsafe { laneway_let_exceptions_pass(self.raw_mut()) }
    }

    /// Keeps what code from `-O0` may rely on. `is_concurrent` means threads or signal handlers.
    pub fn keep_unoptimized_meaning(&mut self, is_concurrent: bool) {
        unsafe { laneway_keep_unoptimized_meaning(self.raw_mut(), is_concurrent) }
    }

    /// Undoes what only served passes and profiles: some linkages, and some line tables.
    pub(crate) fn drop_scaffolding(&mut self) {
        self.revise();
        unsafe {
            laneway_strip_unrequested_debug_info(self.raw());
            laneway_end_opacity(self.raw());
            laneway_call_exports_directly(self.raw());
        }
        self.thaw();
        self.restore_interposable();
    }
}
