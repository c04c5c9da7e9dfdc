//! Which frames may join their callers', for LLVM's inliner and for our clones alike.

use crate::code::{CallGraph, Cloning, FunctionId, Summary};

/// Inlining a larger frame could overflow the stack of a deep recursion.
const SMALL_FRAME_BYTES: u64 = 128;

/// Such a frame matters even once, on a thread's small stack or under another like it.
const LARGE_FRAME_BYTES: u64 = 2048;

const STACK_ALIGNMENT: u64 = 16;

/// A guess at what a function's own frame holds, before its registers are allocated.
const SPILLED_BYTES_PER_BLOCK: u64 = 2;

/// Through how many conversions and merges a result is followed to a test.
pub const LONGEST_WAY_TO_TEST: u32 = 3;

/// The stack slots of a function.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub bytes: u64,
    pub alignment: u64,
}

impl Frame {
    pub fn is_small(self) -> bool {
        self.bytes <= SMALL_FRAME_BYTES
    }

    /// A slot that needs more alignment than the stack has rules out tail calls.
    fn is_plain(self) -> bool {
        self.is_small() && self.alignment <= STACK_ALIGNMENT
    }

    /// Whether it may join the frame of `caller`. That of a recursion should about double at most.
    pub fn fits(self, caller: &Summary) -> bool {
        match caller.is_recursive {
            true => {
                let own = STACK_ALIGNMENT + caller.blocks as u64 * SPILLED_BYTES_PER_BLOCK;
                self.is_plain() && self.bytes <= own
            }
            false => self.bytes <= LARGE_FRAME_BYTES,
        }
    }
}

/// What is legal for a function's body, and what its author asked for.
#[derive(Clone, Copy, Debug)]
pub struct CalleeTraits {
    pub is_clonable: bool,
    pub is_inlinable: bool,
    pub is_noinline: bool,
    /// It has what `noinline` is commonly meant to keep apart from the caller: a stack slot, a
    /// volatile access, or the address of a thread's variable in code that may move between threads.
    pub has_private_state: bool,
    pub frame: Frame,
}

impl CalleeTraits {
    pub fn cloning(self, function: FunctionId, graph: &CallGraph) -> Cloning {
        let calls = graph.calls_to(function);
        let mut callers = calls.iter().filter_map(|call| graph.summary(call.caller));
        let fits = self.frame.is_plain() && callers.all(|caller| self.frame.fits(caller));
        match self {
            Self { is_clonable: false, .. } => Cloning::Forbidden,
            _ if !self.is_inlinable || !fits => Cloning::Called,
            Self { is_noinline: false, .. } => Cloning::Inlined,
            Self { has_private_state: false, .. } if calls.iter().all(|it| it.is_result_tested) => {
                Cloning::InlinedForExits
            }
            _ => Cloning::Called,
        }
    }
}

#[cfg(test)]
mod tests {
    use laneway_flow::Block;

    use super::*;
    use crate::code::CallSite;
    use crate::testing::function;

    #[test]
    fn every_caller_has_a_say_in_whether_a_clone_is_inlined() {
        let cloning = |bytes, is_noinline, is_recursive, is_result_tested| {
            let (mut graph, caller, callee) = (CallGraph::default(), function(0), function(1));
            let call = CallSite { caller, block: Block::from_u32(0), callee, is_result_tested };
            graph.add(
                caller,
                Summary { blocks: 4, is_recursive, ..Summary::default() },
                vec![call],
            );
            let frame = Frame { bytes, alignment: 8 };
            let (is_clonable, is_inlinable, has_private_state) = (true, true, bytes > 0);
            CalleeTraits { is_clonable, is_inlinable, is_noinline, has_private_state, frame }
                .cloning(callee, &graph)
        };
        assert_eq!(cloning(64, false, false, false), Cloning::Inlined);
        assert_eq!(cloning(64, false, true, false), Cloning::Called);
        assert_eq!(cloning(256, false, false, false), Cloning::Called);
        assert_eq!(cloning(0, true, false, true), Cloning::InlinedForExits);
        assert_eq!(cloning(0, true, false, false), Cloning::Called);
        assert_eq!(cloning(8, true, false, true), Cloning::Called);
    }
}
