//! Proves that a rewritten function does what the original did, from the code that came out.
//!
//! It shares no code with the planners or the appliers, and sees only two readings of a function,
//! before and after a change. What an analysis found, such as a constant or that a store cannot
//! alias a load, it has to take on trust: `--trap-folded` tests those findings at run time.
//!
//! | Change | Proof |
//! |---|---|
//! | Copies of blocks, and clones | [`verify_copies`] |
//! | The code that carries a reused value | [`verify_additions`], then [`verify_reuse`] |
//! | Handing that value to its users | [`verify_additions`] |
//! | A test of a value | [`verify_additions`] |
//! | A store that is delayed | [`verify_sinking`] |
//! | Moving the rest of a function out | [`verify_copies`], then [`verify_outlining`] |

#![forbid(unsafe_code)]

mod additions;
mod copies;
pub mod ir;
mod numbering;
mod outlining;
mod reuse;
mod sinking;
mod terms;
mod uses;

use laneway_flow::Block;

pub use self::additions::verify_additions;
pub use self::copies::{BlockCopy, CloneCall, Split, verify_copies};
use self::ir::Id;
pub use self::outlining::verify_outlining;
pub use self::reuse::verify_reuse;
pub use self::sinking::verify_sinking;

/// How the new code differs. Blocks and instructions are counted from 0, in the new function.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("{0} does not run the instructions of its original")]
    Instructions(Block),
    #[error("{0} does not lead where its original does")]
    Successors(Block),
    #[error("{0} promises more about its result than its original")]
    Promises(Id),
    #[error("{0} may get another value than its original")]
    Operand(Id),
    #[error("{0} does not call the clone of its callee")]
    Callee(Id),
    #[error("{0} does not return the tag of its exit")]
    Tag(Id),
    #[error("{0} starts over after something has had an effect")]
    Restart(Block),
    #[error("{0} was added, and has an effect")]
    Effect(Id),
    #[error("{0} may differ from the value that replaces it")]
    Reuse(Id),
    #[error("{0} may be needed before its copies")]
    Sunk(Id),
}

impl Fault {
    /// The code to blame in the new function: one instruction, or a block's.
    pub fn instructions(&self, after: &ir::Function) -> Vec<Id> {
        use Fault::*;
        match *self {
            Promises(id) | Operand(id) | Callee(id) | Tag(id) | Effect(id) | Reuse(id)
            | Sunk(id) => vec![id],
            Instructions(block) | Successors(block) | Restart(block) => {
                after.blocks.get(block).map_or(Vec::new(), |it| it.instructions.clone())
            }
        }
    }
}
