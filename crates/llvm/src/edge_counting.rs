//! The build that takes LLVM's edge profile.

use std::ffi::{CStr, c_char};

use llvm_sys::prelude::*;

use crate::{Error, Module};

/// The counting build runs once, so it gets only the lowering that code generation requires.
const COUNT_EDGES: &str = "edge-counting,instrprof,always-inline,\
    cgscc(coro-split),coro-cleanup,globaldce";

/// The ways out of a program that skip `atexit` handlers.
const ABRUPT_EXITS: [&CStr; 10] = [
    c"_exit",
    c"_Exit",
    c"quick_exit",
    c"abort",
    c"execl",
    c"execle",
    c"execlp",
    c"execv",
    c"execve",
    c"execvp",
];

unsafe extern "C" {
    fn laneway_write_counters_before(module: LLVMModuleRef, exit: *const c_char);
}

impl Module {
    /// Adds LLVM's edge and value counters to a canonical module.
    pub fn count_edges(&mut self) -> Result<(), Error> {
        self.run_passes(COUNT_EDGES)?;
        for exit in ABRUPT_EXITS {
            // SAFETY: the module is live.
            unsafe { laneway_write_counters_before(self.raw(), exit.as_ptr()) };
        }
        Ok(())
    }
}
