//! How the commands ask for a kind of path.

use anyhow::{Result, ensure};
use laneway_paths::Kind;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
pub enum KindName {
    /// Acyclic paths within a function
    BallLarus,
    /// Those, and their extensions across back edges, calls and returns
    Overlap,
    /// Acyclic paths through the whole program, in and out of calls
    Piecewise,
    /// The same, each with the calls that were pending and the ways to them
    Context,
}

#[derive(clap::Args)]
pub struct KindOptions {
    /// Which paths to count
    #[arg(long, value_enum, default_value_t = KindName::BallLarus)]
    kind: KindName,
    /// For overlap: how many branches an extension passes [default: a third of the most possible]
    #[arg(long, value_name = "K")]
    degree: Option<u32>,
}

impl KindOptions {
    pub fn kind(&self) -> Result<Kind> {
        ensure!(
            self.degree.is_none() || self.kind == KindName::Overlap,
            "only overlapping paths have a degree. Add --kind overlap, or leave out --degree."
        );
        Ok(self.kind.with_degree(self.degree))
    }
}

impl KindName {
    pub fn with_degree(self, degree: Option<u32>) -> Kind {
        match self {
            Self::BallLarus => Kind::BallLarus,
            Self::Overlap => Kind::Overlap { degree },
            Self::Piecewise => Kind::Piecewise,
            Self::Context => Kind::Context,
        }
    }
}
