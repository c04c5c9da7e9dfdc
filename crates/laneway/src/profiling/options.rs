//! How the commands ask for a kind of path.

use anyhow::{Result, ensure};
use laneway_paths::Kind;

use crate::passes::KindName;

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
