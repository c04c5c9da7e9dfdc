//! Fails on any argument.

fn main() {
    let extra = std::env::args().count() - 1;
    assert!(extra == 0, "{extra} too many");
    println!("other");
}
