//! The options of `optimize` as keys. All that is known of them here comes from their definitions
//! for the command line, so a new option needs no code.

use std::any::TypeId;
use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use super::mistakes::Place;
use crate::commands::optimize::Options;
use crate::run::{Company, Workload};

/// A key with its values. One without any takes back a default.
#[derive(Clone)]
pub struct Setting {
    pub key: String,
    pub place: Place,
    /// A flag that is set has one, which is empty.
    pub values: Vec<(Place, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Takes {
    Nothing,
    Workload,
    File,
    /// A number or a word.
    Other,
}

pub struct Keys(Command);

impl Keys {
    pub fn new() -> Self {
        Self(Options::augment_args(bare_command()))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.get_arguments().filter_map(Arg::get_long)
    }

    fn option(&self, key: &str) -> Option<&Arg> {
        self.0.get_arguments().find(|it| it.get_long() == Some(key))
    }

    /// None if there is no such key.
    pub fn takes(&self, key: &str) -> Option<Takes> {
        self.option(key).map(takes)
    }

    pub fn is_repeatable(&self, key: &str) -> bool {
        self.option(key).is_some_and(|it| matches!(it.get_action(), ArgAction::Append))
    }

    pub fn conflict(&self, one: &str, other: &str) -> bool {
        let excludes = |one, other| {
            let excluded = self.option(one).map(|it| self.0.get_arg_conflicts_with(it));
            excluded.into_iter().flatten().any(|it| it.get_long() == Some(other))
        };
        excludes(one, other) || excludes(other, one)
    }

    /// Refuses a value as the command line would.
    pub fn check(&self, key: &str, value: &str) -> Result<()> {
        let Some(option) = self.option(key).filter(|it| takes(it) != Takes::Workload) else {
            return Ok(());
        };
        let alone = (Arg::new("value").action(ArgAction::Append).allow_hyphen_values(true))
            .value_parser(option.get_value_parser().clone())
            .value_delimiter(option.get_value_delimiter())
            .ignore_case(option.is_ignore_case_set());
        let Err(error) = bare_command().arg(alone).try_get_matches_from(["--", value]) else {
            return Ok(());
        };
        let choices = option.get_possible_values();
        let choices = Vec::from_iter(choices.iter().map(|it| it.get_name()));
        let reason = match error.source() {
            Some(reason) => reason.to_string(),
            None if choices.is_empty() => "give a value".to_owned(),
            None => format!("choose among {}", choices.join(", ")),
        };
        Err(anyhow!("`{key}` cannot be {value:?}: {reason}"))
    }

    /// The options that were given on the command line.
    pub fn given_in(&self, matches: &ArgMatches) -> Vec<Setting> {
        let setting = |option: &Arg| {
            let (id, place) = (option.get_id().as_str(), Place::CommandLine);
            matches.value_source(id).filter(|it| *it == ValueSource::CommandLine)?;
            let values = matches.get_raw(id)?.map(|it| (place, it.to_string_lossy().into_owned()));
            Some(Setting { key: option.get_long()?.to_owned(), place, values: values.collect() })
        };
        self.0.get_arguments().filter_map(setting).collect()
    }

    /// The options that `settings` stand for, with workloads that are run for `member`.
    pub fn parse(
        &self,
        settings: &[Setting],
        company: &Arc<Company>,
        member: usize,
    ) -> Result<Options> {
        let company = Arc::clone(company);
        let workload = move |text: &str| anyhow::Ok(Workload::among(text, &company, member));
        let command = self.0.clone().mut_args(|option| match takes(&option) {
            Takes::Workload => option.value_parser(workload.clone()),
            _ => option,
        });
        let words = settings.iter().flat_map(|Setting { key, values, .. }| {
            values.iter().map(move |(_, value)| match self.takes(key) {
                Some(Takes::Nothing) => format!("--{key}"),
                _ => format!("--{key}={value}"),
            })
        });
        let parsed = command.try_get_matches_from(words);
        parsed.and_then(|it| Options::from_arg_matches(&it)).map_err(|error| {
            // The rest is about the command line's usage.
            let text = error.to_string();
            let first = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            anyhow!(Vec::from_iter(first.split_whitespace()).join(" "))
        })
    }
}

fn bare_command() -> Command {
    Command::new("optimize").no_binary_name(true).disable_help_flag(true)
}

fn takes(option: &Arg) -> Takes {
    match option.get_value_parser().type_id() {
        _ if !option.get_action().takes_values() => Takes::Nothing,
        kind if kind == TypeId::of::<Workload>() => Takes::Workload,
        kind if kind == TypeId::of::<PathBuf>() => Takes::File,
        _ => Takes::Other,
    }
}
