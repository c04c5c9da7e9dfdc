//! Tells whether a program may have threads or signal handlers, by the functions that it imports.

use llvm_sys::core::{LLVMGetFirstFunction, LLVMGetNextFunction, LLVMIsDeclaration};

use crate::Module;
use crate::function::value_name;
use crate::module::linked_list;
use crate::shim::Trait;

/// Parts of the names of the functions after which something else may change a program's memory.
const CONCURRENCY: [&str; 8] = [
    "pthread_create",
    "thrd_create",
    "_M_start_thread",
    "__kmpc_fork",
    "signal",
    "sigaction",
    "timer_create",
    "mmap",
];

pub fn starts_concurrency(import: &str) -> bool {
    CONCURRENCY.iter().any(|it| import.contains(it))
}

impl Module {
    pub(crate) fn is_concurrent(&self) -> bool {
        if self.has_trait(Trait::Shards) {
            return self.has_trait(Trait::Concurrency);
        }
        // SAFETY: the module is live.
        unsafe {
            linked_list(LLVMGetFirstFunction(self.raw()), LLVMGetNextFunction)
                .any(|it| LLVMIsDeclaration(it) != 0 && starts_concurrency(&value_name(it)))
        }
    }
}
