//! The ways in which the race varies a recipe.

use super::recipe::Recipe;

/// The race tries them in this order while its budget lasts, so the most promising come first. Plans
/// store a layout by these names, so a released layout's settings never change.
#[rustfmt::skip]
pub static VARIANTS: &[Variant] = &[
    Variant::layout(DUPLICATED_TAILS, &[
        "-align-all-nofallthru-blocks=4", "-tail-dup-size=12", "-tail-dup-placement-threshold=12",
        "-tail-dup-placement-aggressive-threshold=12",
    ], &[]),
    Variant::layout("few-tables", &["-min-jump-table-entries=12"], &[]),
    Variant::layout("packed", &[
        "-enable-ext-tsp-block-placement", "-enable-split-machine-functions", "-align-all-functions=4",
    ], &["-z", "keep-text-section-prefix"]),
    Variant { name: "plain-inlining", change: Change::PlainInlining },
    Variant { name: "no-selects", change: Change::Skip(&["selects"]) },
    Variant { name: "no-lanes", change: Change::Skip(&["lanes"]) },
];

pub const DUPLICATED_TAILS: &str = "duplicated-tails";

#[derive(Debug)]
pub struct Variant {
    pub name: &'static str,
    pub change: Change,
}

/// From the cheapest to the dearest.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// More options for the code generator and the linker. The module stays as it is.
    Layout { llvm: &'static [&'static str], linker: &'static [&'static str] },
    /// These rows of the table are left out. The prepared module and its counts serve again.
    Skip(&'static [&'static str]),
    /// The module is prepared without its edge profile, and so needs counts of its own.
    PlainInlining,
}

impl Variant {
    const fn layout(
        name: &'static str,
        llvm: &'static [&'static str],
        linker: &'static [&'static str],
    ) -> Self {
        Self { name, change: Change::Layout { llvm, linker } }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        VARIANTS.iter().find(|it| it.name == name)
    }

    pub fn is_layout(&self) -> bool {
        matches!(self.change, Change::Layout { .. })
    }

    pub fn applied_to(&self, recipe: &Recipe) -> Recipe {
        match self.change {
            Change::Layout { .. } => {
                Recipe { layout: recipe.layout.with(self.name), ..recipe.clone() }
            }
            Change::Skip(rows) => recipe.keeping(|row| !rows.contains(&row.name)),
            Change::PlainInlining => Recipe { plain_inlining: true, ..recipe.clone() },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::passes::{PassOptions, table};

    #[test]
    fn each_changes_the_default_recipe_and_shares_its_control() {
        let recipe = PassOptions::default().recipe();
        for variant in VARIANTS {
            assert!(std::ptr::eq(Variant::named(variant.name).unwrap(), variant));
            let varied = variant.applied_to(&recipe);
            assert!(varied != recipe && varied.validate().is_ok(), "{}", variant.name);
            if let Change::Skip(rows) = variant.change {
                assert!(rows.iter().all(|it| table::row(it).unwrap().group.is_some()));
            }
        }
    }
}
