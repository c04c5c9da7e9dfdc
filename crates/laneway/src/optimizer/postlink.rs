//! The last pass of `optimize`: the register optimizations, on a linked candidate.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_postlink::{Error, Options, Summary};
use object::Object;
use serde::Serialize;

use super::call_facts::ModuleFacts;
use crate::run::Bug;

const EMITTED_RELOCATIONS: &str = ".rela.text";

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
    pub fn run(executable: &Path, facts: &ModuleFacts) -> Result<Self> {
        let bytes = fs::read(executable)?;
        let options = Options { facts: facts.locate(&bytes)?, ..Options::default() };
        match laneway_postlink::optimize(&bytes, &options) {
            Ok((bytes, summary)) => {
                fs::write(executable, bytes)?;
                Ok(Self::Done(summary))
            }
            Err(refusal @ (Error::NotExecutable(_) | Error::Immovable(_))) => {
                Ok(Self::Skipped(refusal.to_string()))
            }
            Err(error) => Err(error).context(Bug("postlink failed on a candidate")),
        }
    }

    /// Leaves the file alone if the user asked for something that the pass would drop.
    pub fn run_unless_lossy(
        executable: &Path,
        facts: &ModuleFacts,
        wants_debug_info: bool,
    ) -> Result<Self> {
        let bytes = fs::read(executable)?;
        let lost = if wants_debug_info {
            "the debug information"
        } else if object::File::parse(&*bytes)?.section_by_name(EMITTED_RELOCATIONS).is_some() {
            "the relocations of --emit-relocs"
        } else {
            return Self::run(executable, facts);
        };
        Ok(Self::Skipped(format!("it would drop {lost}; name it in --passes to accept that")))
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
                if dropped_sections.iter().any(|section| section.contains("debug")) {
                    write!(f, "; debug information dropped")?;
                }
                if dropped_sections.iter().any(|section| section == EMITTED_RELOCATIONS) {
                    write!(f, "; relocations dropped")?;
                }
                Ok(())
            }
        }
    }
}
