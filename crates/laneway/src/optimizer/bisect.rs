//! Finds what breaks a program, by building it with only the start of the work: first which of our
//! changes brings the failure about, and then which pass, ours or LLVM's, is the one to go wrong.

use anyhow::Result;

use crate::passes::Turnstile;

const GONE: &str =
    "The failure did not come back with the same changes, so it depends on something else.";

/// A build within a limit.
pub struct Attempt {
    pub is_sound: bool,
    /// As the build left it.
    pub turnstile: Turnstile,
}

/// Says which change is to blame, and gives the fewest changes with which the program still fails.
pub fn among_changes(
    mut attempt: impl FnMut(usize) -> Result<Attempt>,
) -> Result<(String, Option<usize>)> {
    Ok(match first_to_break(None, &mut attempt)? {
        Search::Baseline => {
            let verdict =
                "It fails with none of laneway's changes too, so none of them is the cause.";
            (verdict.into(), Some(0))
        }
        Search::Found(number, change) => {
            let verdict = format!(
                "The first change that breaks it is number {number}: {change}. Compare the results \
                 of --changes {} and --changes {number}.",
                number - 1
            );
            (verdict, Some(number))
        }
        Search::Gone => (GONE.into(), None),
    })
}

/// Says which step is to blame.
pub fn among_steps(mut attempt: impl FnMut(usize) -> Result<Attempt>) -> Result<String> {
    let whole = attempt(usize::MAX)?;
    if whole.is_sound {
        return Ok(GONE.into());
    }
    Ok(match first_to_break(Some(whole.turnstile.admitted()), &mut attempt)? {
        Search::Baseline => {
            "It fails with no pass at all, so the cause lies in merging or linking \
                             its files, or it cannot do without being optimized."
                .into()
        }
        Search::Found(number, step) => format!(
            "The pass that breaks it is step {number}: {step}. Add --steps {} and --steps {number} \
             to see the program before and after.",
            number - 1
        ),
        Search::Gone => GONE.into(),
    })
}

enum Search {
    /// It is broken at a limit of 0.
    Baseline,
    Found(usize, String),
    Gone,
}

/// `broken` is a limit at which the program is known to fail.
fn first_to_break(
    mut broken: Option<usize>,
    attempt: &mut impl FnMut(usize) -> Result<Attempt>,
) -> Result<Search> {
    let Attempt { is_sound: true, mut turnstile } = attempt(0)? else {
        return Ok(Search::Baseline);
    };
    let mut sound = 0;
    while let Some(next) = turnstile.first_refused() {
        let limit = match broken {
            Some(broken) if broken == sound + 1 => {
                return Ok(Search::Found(broken, next.to_owned()));
            }
            Some(broken) if broken <= sound => break,
            Some(broken) => usize::midpoint(sound, broken),
            None => 2 * sound + 1,
        };
        match attempt(limit)? {
            Attempt { is_sound: true, turnstile: further } => (sound, turnstile) = (limit, further),
            _ => broken = Some(limit),
        }
    }
    Ok(Search::Gone)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ITEMS: usize = 21;

    fn broken_by(culprit: usize) -> impl FnMut(usize) -> Result<Attempt> {
        move |limit| {
            let mut turnstile = Turnstile::new(Some(limit));
            let made = (1..=ITEMS).filter(|it| turnstile.admits(|| format!("item-{it}"))).count();
            Ok(Attempt { is_sound: made < culprit, turnstile })
        }
    }

    #[test]
    fn names_whichever_is_first_to_break() {
        for culprit in 1..=ITEMS {
            let (verdict, fewest) = among_changes(broken_by(culprit)).unwrap();
            assert!(verdict.contains(&format!("number {culprit}: item-{culprit}.")));
            assert_eq!(fewest, Some(culprit));
            let verdict = among_steps(broken_by(culprit)).unwrap();
            assert!(verdict.contains(&format!("step {culprit}: item-{culprit}.")));
        }
    }

    #[test]
    fn blames_nothing_that_is_not_the_cause() {
        assert!(among_changes(broken_by(0)).unwrap().0.contains("none of them"));
        assert!(among_steps(broken_by(0)).unwrap().contains("no pass at all"));
        assert_eq!(among_changes(broken_by(ITEMS + 1)).unwrap(), (GONE.into(), None));
        assert_eq!(among_steps(broken_by(ITEMS + 1)).unwrap(), GONE);
    }
}
