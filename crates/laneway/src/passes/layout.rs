//! Settings of the code generator and the linker. Where code happens to lie changes an interpreter's
//! time by a tenth or more, and no setting wins on every program.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::variants::{Change, DUPLICATED_TAILS, VARIANTS, Variant};

/// What every layout starts from. Merging tails would undo lanes.
const ALIGNED: [&str; 2] = ["-enable-tail-merge=false", "-align-all-functions=6"];

/// The names of the variants that it combines.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Layout(BTreeSet<String>);

#[derive(Deserialize)]
#[serde(untagged)]
enum Stored {
    Variants(BTreeSet<String>),
    /// In plans of version 3.
    Single(Single),
}

#[derive(Deserialize)]
enum Single {
    Aligned,
    DuplicatedTails,
}

impl From<Stored> for Layout {
    fn from(stored: Stored) -> Self {
        match stored {
            Stored::Variants(names) => Self(names),
            Stored::Single(Single::Aligned) => Self::default(),
            Stored::Single(Single::DuplicatedTails) => Self::default().with(DUPLICATED_TAILS),
        }
    }
}

impl Layout {
    pub fn with(&self, variant: &str) -> Self {
        Self(self.0.iter().cloned().chain([variant.to_owned()]).collect())
    }

    pub fn name(&self) -> String {
        match self.0.is_empty() {
            true => "aligned".into(),
            false => Vec::from_iter(self.0.iter().map(String::as_str)).join("+"),
        }
    }

    pub fn is_known(&self) -> bool {
        self.0.iter().all(|name| Variant::named(name).is_some_and(Variant::is_layout))
    }

    /// Those for LLVM, where the last of two values holds, and those for the linker.
    pub fn options(&self) -> (Vec<&'static str>, Vec<&'static str>) {
        let mut options = (ALIGNED.to_vec(), Vec::new());
        for variant in VARIANTS.iter().filter(|it| self.0.contains(it.name)) {
            if let Change::Layout { llvm, linker } = variant.change {
                options.0.extend(llvm);
                options.1.extend(linker);
            }
        }
        options
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reread(stored: impl Serialize) -> Layout {
        crate::envelope::open(&crate::envelope::seal(&stored).unwrap()).unwrap().0
    }

    #[test]
    fn stored_layouts_keep_their_meaning() {
        assert_eq!(reread("Aligned").options(), (ALIGNED.to_vec(), Vec::new()));
        assert_eq!(reread("DuplicatedTails").name(), "duplicated-tails");
        let both = Layout::default().with("packed").with("few-tables");
        assert_eq!(reread(&both).name(), "few-tables+packed");
        assert!(both.is_known() && !reread(["of-a-later-release"]).is_known());
    }
}
