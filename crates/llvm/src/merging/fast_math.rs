//! Keeps the results of arithmetic that the compiler was free to reorder, fuse or approximate.

use std::collections::BTreeSet;

use super::Level;
use crate::pipeline::{PassFilter, run_pipeline};
use crate::shim::{laneway_freeze, laneway_has_fast_math, laneway_is_frozen, laneway_thaw};
use crate::{Error, Function, Module};

// SAFETY, for every block in this file: the module and its functions are live.
impl Function<'_> {
    pub fn has_fast_math(&self) -> bool {
        unsafe { laneway_has_fast_math(self.raw()) }
    }

    pub(crate) fn is_frozen(&self) -> bool {
        unsafe { laneway_is_frozen(self.raw()) }
    }
}

impl Module {
    /// Takes the functions with fast math, in a file that was simplified alone, through the rest of
    /// clang's pipeline. No later pass changes them.
    pub fn freeze_fast_math(&mut self, level: Level) -> Result<(), Error> {
        self.revise();
        let functions = self.functions().into_iter().filter(Function::has_fast_math);
        let names = BTreeSet::from_iter(functions.map(|function| function.name()));
        if level != Level::O0 {
            let names = names.clone();
            let filter: PassFilter = Box::new(move |_, it| it.is_empty() || names.contains(it));
            let pipeline = format!("module-optimization<{level:?}>");
            run_pipeline(self.raw(), &pipeline, None, None, Some(&filter))?;
        }
        for function in self.functions().iter().filter(|it| names.contains(&it.name())) {
            unsafe { laneway_freeze(function.raw()) };
        }
        Ok(())
    }

    pub(super) fn thaw(&mut self) {
        unsafe { laneway_thaw(self.raw_mut()) }
    }
}
