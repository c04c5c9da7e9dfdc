//! Running, checking and timing other programs, and leaving nothing behind.

mod activity;
mod alias;
mod claim;
mod cleanup;
mod destination;
mod disk;
mod job;
mod processes;
mod progress;
mod prove;
mod race;
mod reproducer;
mod stage;
#[cfg(test)]
mod testing;
mod tool;
mod workload;

pub use cleanup::{Scratch, abandon, exclusively, yield_to_interrupt};
pub use destination::Destination;
pub use disk::with_disk_advice;
pub use progress::{Progress, StepTime};
pub use prove::{Difference, Prover};
pub use race::{Method, RaceResult, race};
pub use stage::Stage;
pub use tool::tool;
pub use workload::{Workload, WorkloadOptions};
