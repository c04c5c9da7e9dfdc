//! Building a program so that it carries what relinking needs, and getting that back out.
//!
//! ```text
//! compile   clang's own object + its unoptimized bitcode       (`unit`)
//! link      lld's own output + the recipe and the inputs used  (`link`)
//! relink    all the bitcode as one module, then native again   (`relink`)
//! ```
//!
//! Whatever would not keep its meaning in a merged module stays a native object, with a reason.

mod assembly;
mod backend;
mod captured;
mod clock;
mod constructors;
mod driver;
mod edge_profile;
mod elf;
mod format;
mod gnu_ld;
mod image;
mod included;
mod interface;
mod ir;
mod jobs;
mod link;
mod linkage;
mod linker_command;
mod members;
mod redirects;
mod relink;
mod rust;
mod settle;
mod store;
mod surroundings;
mod templates;
mod thin_link;
mod trace;
mod unit;

pub use backend::Backend;
pub use captured::{Captured, copy_without_captured_data};
pub use driver::stand_in_for;
pub use edge_profile::EdgeProfile;
pub use linkage::Linkage;
pub use linker_command::is_system;
pub use relink::Relinker;
pub use rust::RUSTC_SAVES_BITCODE;
pub use thin_link::{File, Settle, ThinLink};
pub use trace::{Mention, MentionKind};
