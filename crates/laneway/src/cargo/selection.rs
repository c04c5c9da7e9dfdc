//! Cargo's own options, and the one executable that they select.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use cargo_metadata::{Metadata, MetadataCommand, Package};

#[derive(clap::Args)]
#[command(next_help_heading = "Cargo's options")]
pub struct Selection {
    /// The package that has the executable
    #[arg(short, long, value_name = "NAME")]
    package: Option<String>,
    /// The executable [default: the one that `cargo run` would run]
    #[arg(long, value_name = "NAME")]
    bin: Option<String>,
    /// An example, in place of an executable
    #[arg(long, value_name = "NAME", conflicts_with = "bin")]
    example: Option<String>,
    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long)]
    features: Vec<String>,
    /// Turn on every feature
    #[arg(long)]
    all_features: bool,
    /// Leave the `default` feature off
    #[arg(long)]
    no_default_features: bool,
    /// The profile to build with. Its `lto` becomes "fat"
    #[arg(long, value_name = "NAME", default_value = "release")]
    pub(super) profile: String,
    /// Build with the release profile, as by default
    #[arg(short, long, conflicts_with = "profile")]
    release: bool,
    /// The target, which must be x86-64 Linux
    #[arg(long, value_name = "TRIPLE")]
    pub(super) target: Option<String>,
    /// Build in this folder's `laneway` [default: Cargo's target folder]
    #[arg(long, value_name = "FOLDER")]
    pub(super) target_dir: Option<PathBuf>,
    /// The project's Cargo.toml
    #[arg(long, value_name = "FILE")]
    manifest_path: Option<PathBuf>,
    /// Override a value of Cargo's configuration
    #[arg(long, value_name = "KEY=VALUE")]
    pub(super) config: Vec<String>,
    /// Leave Cargo.lock as it is
    #[arg(long)]
    locked: bool,
    /// Stay off the network
    #[arg(long)]
    offline: bool,
    /// Both --locked and --offline
    #[arg(long)]
    frozen: bool,
}

impl Selection {
    pub(super) fn workspace(&self) -> Result<Metadata> {
        let mut command = MetadataCommand::new();
        command.no_deps().other_options(self.settings());
        if let Some(manifest) = &self.manifest_path {
            command.manifest_path(manifest);
        }
        match command.exec() {
            Err(cargo_metadata::Error::CargoMetadata { stderr }) => {
                bail!("{}", stderr.trim().trim_start_matches("error: "))
            }
            Err(cargo_metadata::Error::Io(error)) => {
                let cargo = command.cargo_command();
                bail!("cannot start Cargo as {}: {error}", cargo.get_program().display())
            }
            outcome => Ok(outcome?),
        }
    }

    /// What `cargo build` needs to build the executable, and no other.
    pub(super) fn arguments(&self, workspace: &Metadata) -> Result<Vec<OsString>> {
        let (package, name) = self.executable(workspace)?;
        let mut words = self.settings();
        words.push(format!("--package={}", package.id));
        words.push(format!("--{}={name}", self.kind()));
        words.push(format!("--profile={}", self.profile));
        words.extend(self.target.iter().map(|target| format!("--target={target}")));
        words.extend(self.features.iter().map(|features| format!("--features={features}")));
        words.extend(self.all_features.then(|| "--all-features".into()));
        words.extend(self.no_default_features.then(|| "--no-default-features".into()));
        let manifest =
            self.manifest_path.iter().flat_map(|it| ["--manifest-path".into(), it.into()]);
        Ok(words.into_iter().map(OsString::from).chain(manifest).collect())
    }

    fn settings(&self) -> Vec<String> {
        let switches =
            [(self.locked, "--locked"), (self.offline, "--offline"), (self.frozen, "--frozen")];
        let switches = switches.into_iter().filter(|it| it.0).map(|it| it.1.to_owned());
        switches.chain(self.config.iter().map(|it| format!("--config={it}"))).collect()
    }

    fn kind(&self) -> &'static str {
        if self.example.is_some() { "example" } else { "bin" }
    }

    fn executable<'a>(&self, workspace: &'a Metadata) -> Result<(&'a Package, &'a str)> {
        let packages = self.packages(workspace)?;
        let all: Vec<_> = (packages.iter())
            .flat_map(|&package| package.targets.iter().map(move |target| (package, target)))
            .filter(|(_, it)| if self.example.is_some() { it.is_example() } else { it.is_bin() })
            .map(|(package, target)| (package, &*target.name))
            .collect();
        let defaults: Vec<_> = packages.iter().filter_map(|it| it.default_run.as_ref()).collect();
        let default = if let [only] = defaults[..] { Some(only) } else { None };
        let wanted = self.bin.as_ref().or(self.example.as_ref()).or(default);
        let found: Vec<_> =
            all.iter().filter(|it| wanted.is_none_or(|name| name == it.1)).collect();
        let choice = |(package, name): &(&Package, &str)| {
            format!("\n  --package {} --{} {name}", package.name, self.kind())
        };
        let choices: String = all.iter().map(choice).collect();
        match (&found[..], wanted) {
            ([only], _) => Ok(**only),
            _ if all.is_empty() => bail!(
                "there is no {} target to optimize. Name a package that has one with --package.",
                self.kind()
            ),
            ([], Some(name)) => bail!("no executable is called {name}. Give one of:{choices}"),
            _ => bail!("there are several executables. Give one of:{choices}"),
        }
    }

    fn packages<'a>(&self, workspace: &'a Metadata) -> Result<Vec<&'a Package>> {
        let Some(wanted) = &self.package else { return Ok(workspace.workspace_default_packages()) };
        let mut members = workspace.workspace_packages();
        let names: Vec<_> = members.iter().map(|it| it.name.as_str()).collect();
        members.retain(|it| {
            it.name.as_str() == wanted || format!("{}@{}", it.name, it.version) == *wanted
        });
        ensure!(
            !members.is_empty(),
            "the workspace has no package {wanted}. Give one of: {}",
            names.join(", ")
        );
        Ok(members)
    }
}
