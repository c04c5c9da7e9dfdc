//! `laneway manuals`: manual pages and shell completions, made from the commands' own help.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/laneway"),
    (Shell::Fish, "fish/vendor_completions.d/laneway.fish"),
    (Shell::Zsh, "zsh/vendor-completions/_laneway"),
];

/// The compilers have clang's options, and so no help of their own.
const COMPILERS_PAGE: &str = include_str!("laneway-cc.1");

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder such as ~/.local/share
    folder: PathBuf,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let folder = self.folder.display();
        write_all(&self.folder).with_context(|| format!("cannot write to {folder}"))?;
        writeln!(io::stdout(), "Wrote manual pages and shell completions under {folder}.")?;
        Ok(ExitCode::SUCCESS)
    }
}

fn write_all(folder: &Path) -> Result<()> {
    let pages = folder.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(crate::Arguments::command(), &pages)?;
    clap_mangen::generate_to(super::cargo::Command::command(), &pages)?;
    for name in ["laneway-cc.1", "laneway-cxx.1"] {
        fs::write(pages.join(name), COMPILERS_PAGE)?;
    }
    for (shell, name) in COMPLETIONS {
        let (path, mut script) = (folder.join(name), Vec::new());
        clap_complete::generate(shell, &mut crate::Arguments::command(), "laneway", &mut script);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, script)?;
    }
    Ok(())
}
