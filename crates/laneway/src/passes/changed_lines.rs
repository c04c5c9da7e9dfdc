//! Where in the source the passes made their changes.

use laneway_llvm::Module;
use laneway_optimize::edit::Edit;
use serde::Serialize;

#[derive(Clone, Default, Serialize)]
pub struct ChangedLines {}

impl ChangedLines {
    /// `module` is as the pass found it.
    pub(super) fn note(&mut self, _pass: &'static str, _module: &Module, _edits: &[Edit]) {}
}
