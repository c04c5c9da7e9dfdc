//! The values of `--config` that laneway itself acts on. Cargo's files and the environment are
//! read by `cargo_config2`, which knows nothing of the command line.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use cargo_config2::Config;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// What the arguments say, from the first to the last.
pub struct Overrides(Vec<Layer>);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Layer {
    build: Build,
    env: BTreeMap<String, IgnoredAny>,
    /// Where relative paths start.
    #[serde(skip)]
    root: PathBuf,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Build {
    rustc: Option<PathBuf>,
    rustc_wrapper: Option<PathBuf>,
    rustc_workspace_wrapper: Option<PathBuf>,
    target: Option<Words>,
    build_dir: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Words {
    One(String),
    Several(Vec<String>),
}

impl Overrides {
    /// Each argument is `KEY=VALUE` or a file, and Cargo has accepted it.
    pub fn read(arguments: &[String]) -> Result<Self> {
        let read = |it: &String| Layer::read(it).with_context(|| format!("cannot read {it}"));
        arguments.iter().map(read).collect::<Result<_>>().map(Self)
    }

    /// Sets the compiler and its wrappers, for which alone the environment outranks `--config`.
    pub fn apply_to(&self, config: &mut Config) {
        for Layer { build, root, .. } in &self.0 {
            let own = &mut config.build;
            for (variable, value, setting) in [
                ("RUSTC", &build.rustc, &mut own.rustc),
                ("RUSTC_WRAPPER", &build.rustc_wrapper, &mut own.rustc_wrapper),
                (
                    "RUSTC_WORKSPACE_WRAPPER",
                    &build.rustc_workspace_wrapper,
                    &mut own.rustc_workspace_wrapper,
                ),
            ] {
                if let Some(program) = value.as_ref().filter(|_| env::var_os(variable).is_none()) {
                    *setting = match program.components().count() {
                        0 => None,
                        1 => Some(program.clone()),
                        _ => Some(root.join(program)),
                    };
                }
            }
        }
    }

    pub fn sets_variable(&self, name: &str) -> bool {
        self.0.iter().any(|layer| layer.env.contains_key(name))
    }

    pub fn sets_build_folder(&self) -> bool {
        self.0.iter().any(|layer| layer.build.build_dir.is_some())
    }

    pub fn targets(&self) -> &[String] {
        match self.0.iter().rev().find_map(|layer| layer.build.target.as_ref()) {
            Some(Words::One(target)) => std::slice::from_ref(target),
            Some(Words::Several(targets)) => targets,
            None => &[],
        }
    }
}

impl Layer {
    fn read(argument: &str) -> Result<Self> {
        if !Path::new(argument).is_file() {
            return Ok(Self { root: env::current_dir()?, ..toml::from_str(argument)? });
        }
        // As with `.cargo/config.toml`, paths start above the file's folder.
        let file = std::path::absolute(argument)?;
        let root = file.ancestors().nth(2).unwrap_or(Path::new("/")).to_owned();
        Ok(Self { root, ..toml::from_str(&fs::read_to_string(file)?)? })
    }
}
