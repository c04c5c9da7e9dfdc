//! Memory that never changes: tables of numbers, and of functions.

use std::sync::Arc;

use super::ids::FunctionId;

#[derive(Clone, Debug)]
pub enum Symbol {
    /// One of the program's own.
    Function(FunctionId),
    /// So many bytes into a constant.
    Within(Arc<Constant>, i64),
}

#[derive(Debug)]
pub enum Constant {
    Bytes(Vec<u8>),
    /// For each word, the program's function that it points to, as in a virtual table.
    Words(Vec<Option<FunctionId>>),
}

impl Constant {
    /// None if any of the bytes lies outside it.
    pub fn integer(&self, offset: i64, bytes: u32) -> Option<u64> {
        let Self::Bytes(all) = self else { return None };
        let part = all.get(usize::try_from(offset).ok()?..)?.get(..bytes as usize)?;
        Some(part.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    pub fn function(&self, offset: i64) -> Option<FunctionId> {
        let Self::Words(words) = self else { return None };
        let offset = usize::try_from(offset).ok().filter(|it| it.is_multiple_of(8))?;
        *words.get(offset / 8)?
    }
}
