//! The heaps that an executable can have, among which `--heap tune` chooses.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// Plans store these names, and `--variant` takes them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Heap {
    /// The original's.
    #[default]
    #[serde(rename = "kept-heap")]
    Kept,
    /// With inlined fast paths, huge pages and stack objects.
    Mimalloc,
    SmallPages,
    NoStackObjects,
    /// glibc's allocator with other settings, huge pages and stack objects.
    TunedGlibc,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum HeapSetting {
    /// Allocate as the original does
    #[default]
    Keep,
    /// Race mimalloc, inlined at the hot calls, and other settings of glibc's allocator
    Tune,
}

impl Heap {
    /// The first that a program may have becomes its default, and the others race as variants.
    pub const ALL: [Self; 5] =
        [Self::Mimalloc, Self::SmallPages, Self::TunedGlibc, Self::Kept, Self::NoStackObjects];

    pub fn name(self) -> &'static str {
        match self {
            Self::Kept => "kept-heap",
            Self::Mimalloc => "mimalloc",
            Self::SmallPages => "small-pages",
            Self::NoStackObjects => "no-stack-objects",
            Self::TunedGlibc => "tuned-glibc",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name() == name)
    }

    pub fn is_tuned(self) -> bool {
        self != Self::Kept
    }

    pub fn has_mimalloc(self) -> bool {
        !matches!(self, Self::Kept | Self::TunedGlibc)
    }

    pub fn has_huge_pages(self) -> bool {
        !matches!(self, Self::Kept | Self::SmallPages)
    }

    pub fn has_stack_objects(self) -> bool {
        !matches!(self, Self::Kept | Self::NoStackObjects)
    }
}
