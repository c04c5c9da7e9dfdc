//! Where jobs run, and where their outcomes are kept.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::cache::Cache;
use super::distributor::Distributor;
use crate::run::Progress;
use crate::toolchain::{is_executable, programs_on_path};

const DEFAULT_CACHE_BYTES: u64 = 10 << 30;

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Large programs")]
pub struct JobOptions {
    /// Keep finished work in this folder [default: ~/.cache/laneway]
    #[arg(long, value_name = "DIR")]
    pub cache: Option<PathBuf>,
    /// How large the cache may grow, as in 500M or 2G [default: 10G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub cache_size: Option<u64>,
    /// Neither read nor write the cache
    #[arg(long, conflicts_with_all = ["cache", "cache_size"])]
    pub no_cache: bool,
    /// Send jobs to other machines through this program, such as laneway-slurm. It is called as LLVM's
    /// distributed ThinLTO calls it
    #[arg(long, value_name = "PROGRAM")]
    pub distributor: Option<OsString>,
    /// An argument for the distributor
    #[arg(long, value_name = "ARG", requires = "distributor", allow_hyphen_values = true)]
    pub distributor_arg: Vec<OsString>,
}

impl JobOptions {
    /// Only a folder that the user has named must be usable.
    pub(super) fn cache(&self) -> Result<Option<Cache>> {
        let most_bytes = self.cache_size.unwrap_or(DEFAULT_CACHE_BYTES);
        let Some(folder) = self.cache.clone().or_else(default_cache).filter(|_| !self.no_cache)
        else {
            return Ok(None);
        };
        let opened = Cache::open(&folder, most_bytes)
            .with_context(|| format!("cannot use {} as a cache", folder.display()));
        match opened {
            Err(error) if self.cache.is_none() => {
                Progress::note(&format!("Nothing is cached: {error:#}. --cache DIR moves it."));
                Ok(None)
            }
            opened => opened.map(Some),
        }
    }

    pub(super) fn distributor(&self) -> Result<Option<Distributor>> {
        let Some(name) = &self.distributor else { return Ok(None) };
        let program = match name.as_encoded_bytes().contains(&b'/') {
            true => Some(PathBuf::from(name)).filter(|it| is_executable(it)),
            false => programs_on_path(name.as_ref()).next(),
        };
        let program = program.with_context(|| {
            format!(
                "the distributor {} is neither on PATH nor the path of a program",
                name.display()
            )
        })?;
        let (program, arguments) = (std::path::absolute(program)?, self.distributor_arg.clone());
        Ok(Some(Distributor { program, arguments }))
    }
}

fn default_cache() -> Option<PathBuf> {
    let folder = |name| env::var_os(name).map(PathBuf::from).filter(|it| it.is_absolute());
    Some(folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?.join("laneway"))
}

fn parse_size(text: &str) -> Result<u64, String> {
    let unit = text.trim_start_matches(|it: char| it.is_ascii_digit() || it == '.');
    let number = text[..text.len() - unit.len()].parse::<f64>().ok();
    let unit = unit.trim().to_ascii_uppercase();
    let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit);
    let power = (1..).zip(["K", "M", "G", "T"]).find(|it| it.1 == unit);
    let size = number.zip(power).map(|(number, (power, _))| number * 1024_f64.powi(power));
    size.map(|it| it as u64).ok_or_else(|| "give a number and K, M, G or T, as in 500M".into())
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn a_size_needs_a_unit() {
        for (text, bytes) in
            [("500M", 500 << 20), ("1.5 GiB", 3 << 29), ("2gb", 2 << 30), ("0k", 0)]
        {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "10", "G", "-1G", "1.2.3G", "5 parsecs"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
