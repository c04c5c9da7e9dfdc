//! Finds the first change that breaks a program, by building it with only its first changes.

/// Lets the first changes through. A change is what one round does to one function or to one
/// switch, or `postlink`.
#[derive(Clone, Default)]
pub struct Gate {
    left: Option<usize>,
    first_refused: Option<String>,
}

impl Gate {
    pub fn new(limit: Option<usize>) -> Self {
        Self { left: limit, first_refused: None }
    }

    pub fn admits(&mut self, describe: impl FnOnce() -> String) -> bool {
        match &mut self.left {
            None => {}
            Some(0) => drop(self.first_refused.get_or_insert_with(describe)),
            Some(left) => *left -= 1,
        }
        self.first_refused.is_none()
    }

    pub fn first_refused(&self) -> Option<&str> {
        self.first_refused.as_deref()
    }
}

/// Says which change is to blame. `attempt` builds and checks the program with so many changes, and
/// returns its gate if the program is sound.
pub fn verdict(mut attempt: impl FnMut(usize) -> Option<Gate>) -> String {
    let Some(mut gate) = attempt(0) else {
        return "It fails with none of laneway's changes too, so none of them is the cause.".into();
    };
    let (mut sound, mut broken) = (0, None);
    while let Some(next) = gate.first_refused() {
        let limit = match broken {
            Some(broken) if broken == sound + 1 => {
                return format!(
                    "The first change that breaks it is number {broken}: {next}. Compare the \
                     results of --changes {sound} and --changes {broken}."
                );
            }
            Some(broken) => usize::midpoint(sound, broken),
            None => 2 * sound + 1,
        };
        match attempt(limit) {
            Some(further) => (sound, gate) = (limit, further),
            None => broken = Some(limit),
        }
    }
    "The failure did not come back with the same changes, so it depends on something else.".into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHANGES: usize = 21;

    fn blame(culprit: usize) -> String {
        verdict(|limit| {
            let mut gate = Gate::new(Some(limit));
            let made = (1..=CHANGES).filter(|it| gate.admits(|| format!("change-{it}"))).count();
            (made < culprit).then_some(gate)
        })
    }

    #[test]
    fn names_whichever_change_is_first_to_break() {
        for culprit in 1..=CHANGES {
            assert!(blame(culprit).contains(&format!("number {culprit}: change-{culprit}.")));
        }
    }

    #[test]
    fn blames_no_change_that_is_not_the_cause() {
        assert!(blame(0).contains("none of them"));
        assert!(blame(CHANGES + 1).contains("did not come back"));
    }
}
