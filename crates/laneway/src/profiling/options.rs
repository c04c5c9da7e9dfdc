//! How the commands ask for a kind of path.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use laneway_paths::{Kind, Profile};

use crate::passes::KindName;

#[derive(clap::Args)]
pub struct KindOptions {
    /// Which paths to count
    #[arg(long, value_enum, default_value_t = KindName::BallLarus)]
    kind: KindName,
    /// For overlap: how many branches an extension passes [default: a third of the most possible]
    #[arg(long, value_name = "K")]
    degree: Option<u32>,
    /// For overlap: extend paths only across the loops and calls that are hot in this earlier profile
    #[arg(long, value_name = "FILE")]
    hot: Option<PathBuf>,
}

impl KindOptions {
    pub fn kind(&self) -> Result<Kind> {
        ensure!(
            self.degree.is_none() || self.kind == KindName::Overlap,
            "only overlapping paths have a degree. Add --kind overlap, or leave out --degree."
        );
        ensure!(
            self.hot.is_none() || self.kind == KindName::Overlap,
            "--hot chooses where paths overlap. Add --kind overlap, or leave out --hot."
        );
        Ok(self.kind.with_degree(self.degree))
    }

    /// The profile that `--hot` names.
    pub(super) fn earlier(&self) -> Result<Option<Profile>> {
        self.hot.as_deref().map(super::read).transpose()
    }
}
