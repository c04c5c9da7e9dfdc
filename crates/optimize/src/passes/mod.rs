//! The passes that change code, one file each. `laneway passes` lists them in their order.

pub mod dispatch_priors;
pub mod function_cloning;
pub mod pre;
pub mod recount;
pub mod struct_copies;
pub mod switches;
pub mod tail_duplication;
