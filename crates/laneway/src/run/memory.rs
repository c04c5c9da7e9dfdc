//! Turns a lack of memory, in laneway, in LLVM or in a tool, into advice and a tidy exit.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::{panic, ptr, thread};

use rustix::process::{Resource, getrlimit};

use super::cleanup;

const ADVICE: &str = "Free some memory or raise its limit (`ulimit -v`, or the container's), or \
                      use fewer cores with --jobs 1.";

/// Errors come through tools and LLVM as text, so text is what identifies them.
const SIGNS: [&str; 5] = [
    "out of memory",
    "Cannot allocate memory",
    "std::bad_alloc",
    "not enough memory",
    "failed to map segment",
];
/// These have other causes too, unless memory is limited.
const SIGNS_UNDER_A_LIMIT: [&str; 3] = ["Resource temporarily unavailable", "SIGSEGV", "SIGABRT"];
/// How the standard library panics when there is no room for a thread.
const THREAD_PANICS: [&str; 2] = ["failed to spawn thread", "alternative stack"];

/// Address space that is held back for cleaning up.
const RESERVE_BYTES: usize = 8 << 20;
static RESERVE: AtomicPtr<libc::c_void> = AtomicPtr::new(libc::MAP_FAILED);

/// The system's allocator, which gives up tidily where Rust would abort.
pub struct Allocator;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_give_up(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_give_up(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        or_give_up(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

fn or_give_up(block: *mut u8) -> *mut u8 {
    if block.is_null() { give_up() } else { block }
}

/// Has LLVM's allocations, and threads that cannot start, end as [`Allocator`]'s do.
pub fn watch_memory() {
    let (access, flags) = (libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping disturbs nothing.
    let reserve = unsafe { libc::mmap(ptr::null_mut(), RESERVE_BYTES, access, flags, -1, 0) };
    RESERVE.store(reserve, Ordering::SeqCst);
    extern "C" fn from_llvm() {
        give_up()
    }
    laneway_llvm::on_out_of_memory(from_llvm);
    let usual = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        let message = panic.payload().downcast_ref::<String>();
        if message.is_some_and(|it| THREAD_PANICS.iter().any(|sign| it.contains(sign))) {
            give_up();
        }
        usual(panic);
    }));
}

fn give_up() -> ! {
    static IS_GIVING_UP: AtomicBool = AtomicBool::new(false);
    thread_local!(static IS_THIS_THREAD: Cell<bool> = const { Cell::new(false) });
    if !IS_THIS_THREAD.replace(true) {
        while IS_GIVING_UP.swap(true, Ordering::SeqCst) {
            thread::sleep(std::time::Duration::MAX);
        }
        // SAFETY: nothing uses the reserve, and only one thread comes here.
        unsafe { libc::munmap(RESERVE.load(Ordering::SeqCst), RESERVE_BYTES) };
        cleanup::clean_up_if_possible();
    }
    for part in ["laneway: error: out of memory.\n", ADVICE, "\n"] {
        // SAFETY: the text is live. Rust's own standard error may be locked.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
    signal_hook::low_level::exit(1)
}

/// Adds the next step to an error that a lack of memory caused.
pub fn with_memory_advice(error: anyhow::Error) -> anyhow::Error {
    let text = format!("{error:#}");
    let mentions = |signs: &[&str]| signs.iter().any(|sign| text.contains(sign));
    let is_limited =
        [Resource::As, Resource::Data].iter().any(|&it| getrlimit(it).current.is_some());
    let cause = if mentions(&SIGNS) {
        "Memory ran out."
    } else if mentions(&["SIGKILL", "unable to execute command: Killed"]) {
        "The system kills a process like that when it is out of memory."
    } else if is_limited && mentions(&SIGNS_UNDER_A_LIMIT) {
        "It may have run out of memory."
    } else {
        return error;
    };
    anyhow::anyhow!("{text}\n{cause} {ADVICE}")
}
