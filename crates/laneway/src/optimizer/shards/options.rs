//! Whether a program is cut into shards.

use std::num::NonZero;

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;

use super::Sharding;
use crate::optimizer::pipeline::Request;
use crate::run::Progress;

/// One module gives slightly better code at twice the cost. Below this size, that is a few minutes.
const LEAST_BITCODE_BYTES: u64 = 10 << 20;

/// A shard of this many instructions takes about a minute, and well under 1 GB.
const DEFAULT_SHARD_SIZE: u64 = 40_000;

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Large programs")]
pub struct ShardOptions {
    /// Whether to optimize the program in shards, and not as one module. `auto` does so for a large one
    #[arg(long, value_enum, default_value_t, value_name = "WHEN", conflicts_with = "plan")]
    shards: When,
    /// The most instructions in a shard of hot code, before inlining [default: 40000]
    #[arg(long, value_name = "N", conflicts_with = "plan")]
    shard_size: Option<NonZero<u64>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
enum When {
    #[default]
    Auto,
    Always,
    Never,
}

impl ShardOptions {
    pub fn check(&self) -> Result<()> {
        let contradicts = self.shards == When::Never && self.shard_size.is_some();
        ensure!(!contradicts, "--shard-size does not go with --shards never");
        Ok(())
    }

    /// None if the program is to be one module. It is not asked if there is a plan, which has chosen.
    pub fn choose(&self, request: &Request<'_>, bitcode_bytes: u64) -> Result<Option<Sharding>> {
        let is_large = bitcode_bytes >= LEAST_BITCODE_BYTES;
        match (self.shards, needs_one_module(request)) {
            (When::Always, Some(option)) => {
                bail!(
                    "{option} needs the program as one module, and so does not go with --shards always"
                )
            }
            (When::Auto, Some(option)) if is_large => {
                Progress::note(&format!(
                    "With {option}, this large program is optimized as one module."
                ));
                Ok(None)
            }
            (When::Always, None) => Ok(Some(self.sharding())),
            (When::Auto, None) if is_large => Ok(Some(self.sharding())),
            _ => Ok(None),
        }
    }

    fn sharding(&self) -> Sharding {
        Sharding::new(self.shard_size.map_or(DEFAULT_SHARD_SIZE, NonZero::get))
    }
}

/// The option that does.
pub fn needs_one_module(request: &Request<'_>) -> Option<&'static str> {
    let options = [
        ("--paths", request.paths.is_some()),
        ("--variant plain-inlining", request.recipe.plain_inlining),
        ("--changes", request.recipe.most_changes.is_some()),
        ("--steps", request.recipe.most_steps.is_some()),
        ("--print-after", !request.print_after.is_empty()),
    ];
    options.into_iter().find(|it| it.1).map(|it| it.0)
}
