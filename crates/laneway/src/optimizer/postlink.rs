//! The last pass of `optimize`: the register optimizations, on a linked candidate.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_postlink::{Error, Options, Summary};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Postlink {
    /// Why the pass did not run.
    Skipped(String),
    #[serde(untagged)]
    Done(Summary),
}

impl Postlink {
    /// Rewrites the file in place.
    pub fn run(executable: &Path) -> Result<Self> {
        match laneway_postlink::optimize(&fs::read(executable)?, Options::default()) {
            Ok((bytes, summary)) => {
                fs::write(executable, bytes)?;
                Ok(Self::Done(summary))
            }
            Err(refusal @ (Error::NotExecutable(_) | Error::Immovable(_))) => {
                Ok(Self::Skipped(refusal.to_string()))
            }
            Err(error) => {
                Err(error).context("THIS IS A BUG IN LANEWAY: postlink failed on a candidate")
            }
        }
    }

    pub fn for_debug_info() -> Self {
        Self::Skipped(
            "it would drop the debug information; name it in --passes to accept that".into(),
        )
    }

    pub fn changes(&self) -> u64 {
        match self {
            Self::Skipped(_) => 0,
            Self::Done(summary) => summary.changes.total() as u64,
        }
    }
}

impl std::fmt::Display for Postlink {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Skipped(reason) => write!(f, "not run: {reason}"),
            Self::Done(Summary {
                instructions_deleted,
                functions_changed,
                dropped_sections,
                ..
            }) => {
                write!(
                    f,
                    "{instructions_deleted} instructions deleted in {functions_changed} functions"
                )?;
                match dropped_sections.iter().any(|section| section.contains("debug")) {
                    true => write!(f, "; debug information dropped"),
                    false => Ok(()),
                }
            }
        }
    }
}
