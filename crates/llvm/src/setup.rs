//! LLVM's global state: its targets, and the options that it takes only from a command line.

use std::ffi::CString;
use std::sync::Once;

use llvm_sys::support::LLVMParseCommandLineOptions;
use llvm_sys::target;

/// What every optimizer and code generator must be told.
pub const LLVM_OPTIONS: [&str; 3] = [
    // LLVM 22's tail duplication before register allocation can give a phi that reads another phi of
    // its block the next iteration's value. Values carried across iterations make such phis common.
    "-disable-early-taildup",
    // Lanes make nested loops with several entries. LLVM's usual estimate of their counts can be wrong
    // by many powers of ten.
    "-use-iterative-bfi-inference",
    "-iterative-bfi-max-iterations-per-block=200",
];

pub(crate) fn initialize() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let words = ["laneway"].into_iter().chain(LLVM_OPTIONS);
        let words = Vec::from_iter(words.map(|word| CString::new(word).expect("no zero byte")));
        let words = Vec::from_iter(words.iter().map(|word| word.as_ptr()));
        // SAFETY: the words outlive the call, and no module exists yet.
        unsafe {
            target::LLVMInitializeX86TargetInfo();
            target::LLVMInitializeX86Target();
            target::LLVMInitializeX86TargetMC();
            target::LLVMInitializeX86AsmParser();
            target::LLVMInitializeX86AsmPrinter();
            LLVMParseCommandLineOptions(words.len() as i32, words.as_ptr(), c"".as_ptr());
        }
    });
}
