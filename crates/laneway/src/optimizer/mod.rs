//! From a captured program to the fastest checked executable.

mod bisect;
mod builder;
mod call_facts;
mod candidates;
mod codes;
mod contest;
mod counts_file;
mod edge_profile;
mod failure;
mod field;
mod growth;
mod heap_choice;
mod heap_report;
mod library_advice;
mod pipeline;
mod plan_file;
mod postlink;
mod probe_profile;
mod race_budget;
mod race_options;
mod released_options;
mod stored;
mod summary;
mod summary_text;
pub mod text_profile;
mod time_spent;
mod timing;
mod trainer;
mod value_profile;
mod verdict;

pub use call_facts::ModuleFacts;
pub use pipeline::{Request, optimize};
pub use plan_file::PlanFile;
pub use race_options::RaceOptions;
pub use summary::Summary;
pub use trainer::{Trainer, WithTraining};
