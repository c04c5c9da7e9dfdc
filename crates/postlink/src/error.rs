//! Why a file is refused, and why a function is left alone.

/// Why a file cannot be analysed or rewritten.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is a script, not a compiled program")]
    Script,
    #[error("it is not an ELF file")]
    NotElf,
    #[error("it is built for another architecture than 64-bit x86")]
    Architecture,
    #[error("it is {0}, not an executable")]
    NotExecutable(&'static str),
    #[error("it has no section headers, as happens when an executable is packed")]
    Packed,
    #[error("it is truncated or inconsistent: {0}")]
    Malformed(String),
    #[error("its code cannot be moved: {0}")]
    Immovable(String),
    #[error("the function at {address:#x} is no longer understood after rewriting: {reason}")]
    Damaged { address: u64, reason: Reason },
}

impl From<object::Error> for Error {
    fn from(error: object::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<gimli::Error> for Error {
    fn from(error: gimli::Error) -> Self {
        Self::Malformed(format!("in the unwind tables: {error}"))
    }
}

/// Why a function is left alone.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, thiserror::Error,
)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    // Not understood: the function may read any register, and any is live after its calls.
    #[error("code outside every symbol and unwind entry")]
    NoBounds,
    #[error("undecodable or unusual instruction")]
    Instruction,
    #[error("several entries")]
    SeveralEntries,
    #[error("runs into the code after it")]
    FallsThrough,
    #[error("jump to an unknown target")]
    UnknownJump,
    #[error("jump table of uncertain extent")]
    JumpTable,
    #[error("unreadable exception table")]
    ExceptionTable,
    #[error("code that no known path reaches")]
    UnreachedCode,
    #[error("stack pointer cannot be followed")]
    Stack,
    #[error("does not restore a callee-saved register")]
    Convention,

    // Understood, but its instructions have to stay where they are.
    #[error("computed goto, whose labels cannot move")]
    Goto,
    #[error("something refers to an address inside it")]
    InnerAddress,
    #[error("no known caller")]
    NoCaller,
    #[error("unwind entry is missing or cannot be rewritten")]
    UnwindEntry,
    #[error("zeroes registers as it returns")]
    Wipes,

    // Could be improved, but the result cannot be put in its place.
    #[error("new code or tables do not fit")]
    NoRoom,
    #[error("keeping a loop aligned would take a no-op")]
    Alignment,
}
