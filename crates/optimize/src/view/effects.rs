//! What a call may read and write before it returns: its MOD and USE sets.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::claims::TypeTag;
use super::origins::Origins;
use crate::code::Shape;

/// Each write is compared with each of these, so past this many they are told apart less finely.
const MOST_FOOTPRINTS: usize = 96;

/// The object of some bytes, as a callee names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Root {
    Parameter(u32),
    Global(Shape),
    /// What it allocates itself.
    Fresh,
    /// What a pointer from memory or from another call points to.
    Loaded,
    /// That, or any global.
    Anywhere,
    Errno,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Footprint {
    pub root: Root,
    /// Its offset from a parameter or in a global, and its length.
    pub span: Option<(i64, u32)>,
    pub tag: Option<Arc<TypeTag>>,
}

/// A set that only ever grows, and only so many times.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Footprints {
    /// With where their objects may have been allocated.
    all: BTreeMap<Footprint, Origins>,
    detail: Detail,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Detail {
    #[default]
    Spans,
    Types,
    Parameters,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Effects {
    pub reads: Footprints,
    pub writes: Footprints,
    /// It may read what no store of the program's writes, such as a library's own state.
    pub reads_hidden_state: bool,
    /// Any global variable counts as written. Programs poll flags that are not `volatile`, and rely on
    /// a call in the loop to have them read again.
    pub hides_flags: bool,
    /// For each parameter, whether its pointer may come back from memory or from another call.
    pub retained: Vec<bool>,
}

impl Footprints {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Footprint, Origins)> {
        self.all.iter().map(|(footprint, &origins)| (footprint, origins))
    }

    /// For what LLVM says of a call, which knows neither types nor origins.
    pub fn add_root(&mut self, root: Root, span: Option<(i64, u32)>) {
        self.add(Footprint { root, span, tag: None }, Origins::ANY);
    }

    pub(super) fn add(&mut self, mut footprint: Footprint, origins: Origins) {
        if self.detail != Detail::Spans {
            footprint.span = None;
        }
        if self.detail == Detail::Parameters {
            footprint.tag = None;
            if let Root::Global(_) = footprint.root {
                footprint.root = Root::Anywhere;
            }
        }
        *self.all.entry(footprint).or_default() |= origins;
        let coarser = match self.detail {
            _ if self.all.len() <= MOST_FOOTPRINTS => return,
            Detail::Spans => Detail::Types,
            Detail::Types => Detail::Parameters,
            Detail::Parameters => return,
        };
        let finer = std::mem::replace(self, Self { all: BTreeMap::new(), detail: coarser });
        finer.all.into_iter().for_each(|(footprint, origins)| self.add(footprint, origins));
    }
}
