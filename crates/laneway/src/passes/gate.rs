//! Lets only the start of a build's work happen, so that `--bisect` can find where it goes wrong.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use laneway_llvm::Module;
use laneway_report::demangle;

/// Admits the first few of a series, and counts them.
#[derive(Clone, Default)]
pub struct Turnstile {
    limit: Option<usize>,
    admitted: usize,
    first_refused: Option<String>,
}

impl Turnstile {
    pub fn new(limit: Option<usize>) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn admits(&mut self, describe: impl FnOnce() -> String) -> bool {
        if self.left() == Some(0) {
            self.first_refused.get_or_insert_with(describe);
            return false;
        }
        self.admitted += 1;
        true
    }

    /// None if there is no limit.
    pub fn left(&self) -> Option<usize> {
        self.limit.map(|limit| limit - self.admitted)
    }

    pub fn admitted(&self) -> usize {
        self.admitted
    }

    pub fn first_refused(&self) -> Option<&str> {
        self.first_refused.as_deref()
    }
}

/// All that a build can do without, in the order in which it happens: each of LLVM's passes on each
/// function, each build with counters, and each of our changes. Clones share one count.
#[derive(Clone, Default)]
pub struct Steps(Arc<Mutex<Turnstile>>);

impl Steps {
    pub fn new(limit: Option<usize>) -> Self {
        Self(Arc::new(Mutex::new(Turnstile::new(limit))))
    }

    pub fn turnstile(&self) -> MutexGuard<'_, Turnstile> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn admits(&self, describe: impl FnOnce() -> String) -> bool {
        self.turnstile().admits(describe)
    }

    pub fn are_limited(&self) -> bool {
        self.turnstile().left().is_some()
    }

    /// Makes a step of each later pass over `module`.
    pub fn govern(&self, module: &mut Module) {
        if self.are_limited() {
            let steps = self.clone();
            module.filter_passes(Box::new(move |pass, function| {
                steps.admits(|| match function {
                    "" => format!("LLVM's {pass} on the whole program"),
                    _ => format!("LLVM's {pass} on {}", demangle(function)),
                })
            }));
        }
    }
}

/// Lets our first changes through. A change is what one pass does to one function, or `postlink`.
#[derive(Clone, Default)]
pub struct Gate {
    pub changes: Turnstile,
    pub steps: Steps,
}

impl Gate {
    pub fn admits(&mut self, describe: impl Fn() -> String) -> bool {
        self.changes.admits(&describe) && self.steps.admits(|| format!("laneway's {}", describe()))
    }
}
