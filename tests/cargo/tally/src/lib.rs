unsafe extern "C" {
    safe fn step(n: u64) -> u64;
    /// Returns the digits of all who have arrived, in order.
    pub safe fn arrive(digit: u32) -> u32;
}

#[unsafe(no_mangle)]
extern "C" fn halve(n: u64) -> u64 {
    n / 2
}

pub fn steps(start: u64) -> u64 {
    std::iter::successors(Some(start), |&n| Some(step(n))).take_while(|&n| n != 1).count() as u64
}
