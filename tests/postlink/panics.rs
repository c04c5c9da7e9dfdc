//! Panics that unwind through destructors, with the library's backtraces.

use std::backtrace::Backtrace;
use std::collections::BTreeMap;
use std::hint::black_box;
use std::panic;

struct Noisy(u64);

impl Drop for Noisy {
    fn drop(&mut self) {
        println!("dropping {}", self.0);
    }
}

#[inline(never)]
fn mix(value: u64) -> u64 {
    value.wrapping_mul(3) ^ 1
}

#[inline(never)]
#[unsafe(no_mangle)]
fn looks_up(table: &[u64], key: u64, scale: u64) -> u64 {
    let first = mix(key);
    table[(mix(first + scale) % 7) as usize] * scale + first
}

#[inline(never)]
fn guarded(table: &[u64], key: u64) -> u64 {
    let _guard = Noisy(key);
    looks_up(table, key, black_box(5)) + key
}

fn main() {
    panic::set_hook(Box::new(|_| {
        let trace = Backtrace::force_capture().to_string();
        println!("through looks_up: {}", trace.contains("looks_up"));
    }));
    let table: Vec<u64> = (0..black_box(4)).collect();
    let results: BTreeMap<u64, Option<u64>> =
        (0..8).map(|key| (key, panic::catch_unwind(|| guarded(&table, key)).ok())).collect();
    println!("{results:?}");
}
