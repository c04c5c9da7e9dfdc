//! The number that the command of `--metric` prints.

use anyhow::{Result, anyhow, bail, ensure};
use serde::Serialize;

use super::figure::Figure;
use crate::run::Workload;
use crate::run::job::Outcome;

const SEPARATORS: [char; 4] = [' ', '\t', ':', '='];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    LowerIsBetter,
    HigherIsBetter,
}

pub fn read(command: &Workload, outcome: &Outcome) -> Result<Figure> {
    parse(&outcome.stdout.last_line()).map_err(|problem| {
        anyhow!(
            "the metric `{command}` {problem}.{}\n\
             The last line of its standard output must hold one number above 0, as in `12.5` or \
             `Requests/sec: 8200`.",
            outcome.stdout.quoted_tail()
        )
    })
}

/// A unit that touches its number is refused, since it may be `us` in one run and `ms` in the next.
fn parse(line: &str) -> Result<Figure> {
    ensure!(!line.is_empty(), "printed nothing");
    let numbers = line.split(SEPARATORS).filter_map(|word| Some((word, word.parse::<f64>().ok()?)));
    let (word, value) = match Vec::from_iter(numbers)[..] {
        [] => bail!("printed no number on its last line"),
        [number] => number,
        _ => bail!("printed several numbers on its last line"),
    };
    ensure!(value.is_finite(), "printed {word}, which is not a finite number");
    ensure!(value > 0.0, "printed {word}, which is not above 0");
    let rounding = last_digit(word) / 2.0;
    Ok(Figure::between(value - rounding, value, value + rounding))
}

/// What a 1 in the number's last place is worth.
fn last_digit(number: &str) -> f64 {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let decimals = digits.split_once('.').map_or(0, |it| it.1.len());
    10_f64.powf(exponent.parse().unwrap_or(0.0) - decimals as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_as_exact_as_its_digits() {
        for (line, value, rounding) in
            [("12.5", 12.5, 0.05), ("p99: 8200 us", 8200.0, 0.5), ("t=1.5e3", 1500.0, 50.0)]
        {
            let figure = parse(line).unwrap();
            assert_eq!(figure.value, value);
            assert!((figure.most - value - rounding).abs() < 1e-9, "{figure:?}");
        }
    }

    #[test]
    fn what_cannot_be_compared_is_refused() {
        for (line, problem) in [
            ("", "nothing"),
            ("12ms", "no number"),
            ("1,200", "no number"),
            ("3 runs in 1.5 s", "several"),
            ("0", "not above 0"),
            ("-4", "not above 0"),
            ("-nan", "not a finite"),
            ("inf", "not a finite"),
        ] {
            assert!(parse(line).unwrap_err().to_string().contains(problem), "{line}");
        }
    }
}
