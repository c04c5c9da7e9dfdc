//! Running, checking and timing other programs, and leaving nothing behind.

mod activity;
mod alias;
mod checker;
mod claim;
mod cleanup;
mod company;
mod destination;
mod disk;
mod job;
mod memory;
mod meter;
mod pace;
mod peak_memory;
mod processes;
mod progress;
mod race;
pub mod reproducer;
mod sampling;
mod seat;
mod stage;
pub mod terminal;
#[cfg(test)]
mod testing;
mod tool;
mod watch;
mod workload;

pub use checker::{Difference, OutputChecker};
pub use cleanup::{Scratch, abandon, exclusively, with_advice, yield_to_interrupt};
pub use company::{Attendance, Company, Member};
pub use destination::Destination;
pub use job::{cpu_time_of_children, own_cpu_time};
pub use memory::{Allocator, watch_memory};
pub use pace::{Build, Pace, Timeout, parse_seconds};
pub use progress::{Progress, StepTime};
#[cfg(test)]
pub use race::Standing;
pub use race::{
    Direction, Doubt, Duel, Finding, Judgement, Method, Race, RaceResult, Rules, TOO_SHORT, race,
};
pub use reproducer::{Bug, Misbehaviour};
pub use sampling::{Charges, Position, Samples, SamplingMethod, Source, Symbols};
pub use stage::{Overrun, Stage};
pub use tool::tool;
pub use watch::Watch;
pub use workload::{Workload, WorkloadOptions, placeholders, quoted};
