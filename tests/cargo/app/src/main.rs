//! Counts Collatz steps. Only an argument above 50 panics, starts threads and divides widely.

use std::hint::black_box;
use std::{env, panic, thread};

std::arch::global_asm!(".globl seven", "seven:", "mov eax, 7", "ret");

unsafe extern "C" {
    safe fn seven() -> u32;
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

extern "C" fn construct() {
    tally::arrive(1);
}

struct Loud(&'static str);

impl Drop for Loud {
    fn drop(&mut self) {
        println!("dropped {}", self.0);
    }
}

thread_local!(static LOCAL: Loud = const { Loud("local") });

fn main() {
    let start: u64 = env::args().nth(1).and_then(|it| it.parse().ok()).unwrap_or(27);
    let steps = tally::steps(start);
    let settings = (cfg!(feature = "loud"), cfg!(configured));
    println!("{steps} {} {} {} {settings:?}", macros::answer!(), tally::arrive(3), seven());
    if start > 50 {
        let caught = panic::catch_unwind(|| {
            let _guard = Loud("guard");
            [1, 2, 3][steps as usize]
        });
        let wide = thread::spawn(move || LOCAL.with(|_| u128::MAX / black_box(u128::from(start))));
        println!("{} {}", caught.is_err(), wide.join().unwrap() % 1000);
        assert!(start < 1000, "too large");
    }
}
