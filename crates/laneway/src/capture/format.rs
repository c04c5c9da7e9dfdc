//! What captured objects and programs store. Later releases must read these types, so a new field
//! needs a default, and any other change needs a new version in `envelope`.

use std::collections::BTreeMap;
use std::ffi::OsString;

use serde::{Deserialize, Serialize};

/// Holds an [`ObjectRecord`]. Linkers drop it from programs.
pub const OBJECT_SECTION: &str = ".laneway.object";
/// Holds a [`ProgramRecord`].
pub const PROGRAM_SECTION: &str = ".laneway.program";
/// A few loaded bytes that outlive any `strip`, and tell a stripped program from a foreign one.
pub const MARK_SECTION: &str = ".laneway.mark";

#[derive(Serialize, Deserialize)]
pub struct ObjectRecord {
    /// Of the object as it was made. Once a tool has changed it, the record no longer describes it.
    #[serde(with = "serde_bytes")]
    pub fingerprint: [u8; 32],
    /// What can stand in for the object, or why nothing can.
    pub parts: Result<Vec<Part>, String>,
}

/// The recipe, or why the program cannot be relinked.
pub type ProgramRecord = Result<Recipe, String>;

#[derive(Serialize, Deserialize)]
pub struct Recipe {
    /// The linker's command line, without its output and its run path.
    pub arguments: Vec<Argument>,
    /// The objects and archive members that the linker loaded, in that order.
    pub parts: Vec<Part>,
    /// How many arguments come before the parts.
    pub parts_position: usize,
    /// Archive members that were not loaded, and that the program needs if less is inlined.
    pub spares: Vec<File>,
    /// The symbols of the archives that `--exclude-libs` names.
    pub hidden_symbols: Vec<String>,
    /// A sentence for each thing that the link asked for and a relink cannot give.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// Of the program as it was linked. The first release recorded none.
    #[serde(default)]
    pub image: Option<Image>,
}

impl Recipe {
    /// Whether the linker was given one of `names`, with one dash or two.
    pub fn has_option(&self, names: &[&str]) -> bool {
        self.arguments.iter().any(|argument| {
            let Argument::Text(text) = argument else { return false };
            let name = text.to_str().and_then(|text| text.strip_prefix('-'));
            name.is_some_and(|name| names.contains(&name.trim_start_matches('-')))
        })
    }

    /// The values of the linker's option `name`, whether joined by `=` or in the next word.
    pub fn values_of<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let word = |index: usize| match self.arguments.get(index)? {
            Argument::Text(text) => text.to_str(),
            _ => None,
        };
        (0..self.arguments.len()).filter_map(move |index| {
            match word(index)?.strip_prefix('-')?.trim_start_matches('-').strip_prefix(name)? {
                "" => word(index + 1),
                rest => rest.strip_prefix('='),
            }
        })
    }
}

/// A digest of each part of a linked file, by the words that name it in a message.
#[derive(Serialize, Deserialize)]
pub struct Image(pub BTreeMap<String, u64>);

#[derive(Serialize, Deserialize)]
pub enum Argument {
    Text(OsString),
    /// A file that the system provides, such as `crt1.o`.
    SystemFile(OsString),
    /// A script or a list of symbols.
    File(File),
    /// A shared library, named as the linker was given it.
    SharedLibrary(File),
}

#[derive(Serialize, Deserialize)]
pub struct File {
    pub name: OsString,
    #[serde(with = "serde_bytes")]
    pub content: Vec<u8>,
}

/// One translation unit.
#[derive(Serialize, Deserialize)]
pub struct Part {
    pub file: File,
    pub form: Form,
    /// Whether it has constructors or destructors.
    pub has_constructors: bool,
    /// Whether it is bitcode that fills `.init_array` by hand, as Rust does, and is linked first.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub places_constructors: bool,
    /// Whether the user asked for debug information. Bitcode has line tables regardless.
    pub debug_info: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Form {
    Bitcode {
        /// The `clang -cc1` options that shape the code but are not stored in bitcode.
        codegen: Vec<String>,
        /// Symbols whose definitions it has only for inlining, and needs from elsewhere otherwise.
        borrowed: Vec<String>,
        /// The `clang -cc1` options that steer the optimizer. Rust's parts and early ones have none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        optimizer: Option<Vec<String>>,
    },
    Native {
        /// Completes "it is not optimized because ...".
        reason: String,
    },
}

impl Part {
    /// The code generation options, if this is bitcode.
    pub fn codegen(&self) -> Option<&[String]> {
        match &self.form {
            Form::Bitcode { codegen, .. } => Some(codegen),
            Form::Native { .. } => None,
        }
    }

    pub fn optimizer_options(&self) -> Option<&[String]> {
        match &self.form {
            Form::Bitcode { optimizer, .. } => optimizer.as_deref(),
            Form::Native { .. } => None,
        }
    }

    pub fn borrowed(&self) -> &[String] {
        match &self.form {
            Form::Bitcode { borrowed, .. } => borrowed,
            Form::Native { .. } => &[],
        }
    }

    pub fn is_bitcode(&self) -> bool {
        self.codegen().is_some()
    }
}
