//! The passes that change code, one file each. `laneway passes` lists them in their order.

pub mod byte_scans;
pub mod dead_code;
pub mod dead_stores;
pub mod dispatch_priors;
pub mod function_cloning;
pub mod library_calls;
pub mod partial_inlining;
pub mod pre;
pub mod probes;
pub mod recount;
pub mod selects;
pub mod self_calls;
pub mod struct_copies;
pub mod switches;
pub mod tail_duplication;
pub mod value_guards;
