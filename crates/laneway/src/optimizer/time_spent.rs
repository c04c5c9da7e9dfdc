//! Where the original's CPU time went in training, and how much of it laneway can reach.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use laneway_optimize::code::FunctionId;
use laneway_optimize::profile::ProfileStore;
use laneway_report::demangle;
use serde::Serialize;

use super::library_advice::BusyLibrary;
use crate::run::{Position, Samples, SamplingMethod, Source, Symbols};

/// The JSON lists this many functions of each place.
const MOST_FUNCTIONS: usize = 20;
/// The text names this many, of those that have at least the share below.
const MOST_NAMED: usize = 5;
const LEAST_SHOWN: f64 = 0.01;
/// With more of the time in reach than this, only `--verbose` tells where the rest goes.
const AMPLE_REACH: f64 = 0.75;

/// Starts of the symbols of glibc's allocator, and of C++'s operators.
#[rustfmt::skip]
const ALLOCATOR: [&str; 15] = [
    "__libc_malloc", "__libc_calloc", "__libc_realloc", "__libc_free", "__libc_memalign", "_int_",
    "malloc_consolidate", "sysmalloc", "unlink_chunk", "tcache_", "__default_morecore",
    "_Znwm", "_Znam", "_ZdlPv", "_ZdaPv",
];

/// Every share is of the whole time.
#[derive(Serialize)]
pub struct TimeSpent {
    method: SamplingMethod,
    samples: u64,
    /// The code that laneway compiles. None without samples.
    reachable: Option<Place>,
    /// The rest of the executable. None if it has no symbols to tell the two apart.
    native: Option<Place>,
    /// The largest share first.
    libraries: Vec<Library>,
    /// Those among them that deserve a run of their own.
    busy_libraries: Vec<BusyLibrary>,
    kernel: f64,
    /// Estimates of the parts of all those that go to the system's allocator, and to page faults.
    allocator: f64,
    page_faults: f64,
}

#[derive(Default, Serialize)]
struct Place {
    share: f64,
    /// The hottest of those that can be named.
    functions: Vec<Function>,
}

#[derive(Serialize)]
struct Library {
    name: String,
    #[serde(flatten)]
    place: Place,
}

#[derive(Serialize)]
struct Function {
    name: String,
    share: f64,
}

/// Shares by symbol.
type Tally<'a> = BTreeMap<Option<&'a str>, f64>;

impl TimeSpent {
    /// `merged` has the symbols of the functions that laneway compiles. `store` gets their shares.
    pub fn new(
        samples: &Samples,
        program: &Path,
        merged: &BTreeSet<String>,
        store: &mut ProfileStore,
    ) -> Self {
        let (method, kernel) = (samples.method, samples.kernel_share());
        let each = (1.0 - kernel) / samples.hits.in_user_code() as f64;
        let shares = |source| {
            let hits = samples.hits.user.get(source).into_iter().flatten();
            hits.map(|(&position, &count): (&Position, &u64)| (position, each * count as f64))
        };

        let in_allocator = |source, symbols: &Symbols| {
            let is_its = |name: &String| ALLOCATOR.iter().any(|it| name.starts_with(it));
            let names = |position| symbols.at_or_after(position).into_iter().flatten();
            shares(source).filter(|it| names(it.0).any(is_its)).fold(0.0, |sum, it| sum + it.1)
        };

        let symbols = Symbols::read(program);
        let mut allocator = in_allocator(&Source::Program, &symbols);
        let (mut reachable, mut native) = (Tally::new(), Tally::new());
        for (position, share) in shares(&Source::Program) {
            let names = symbols.at(position);
            let ours = names.into_iter().flatten().find_map(|name| origin(name, merged));
            ours.into_iter().for_each(|name| store.add_time(FunctionId::of(name), share));
            let is_native = ours.is_none() && symbols.is_complete();
            let tally = if is_native { &mut native } else { &mut reachable };
            *tally.entry(ours.or(names.map(Symbols::best_known))).or_default() += share;
        }

        let mut busy_libraries = Vec::new();
        let library = |source| {
            let (name, symbols) = match source {
                &Source::Program => return None,
                Source::Library(path) => {
                    (path.file_name().unwrap_or_default().to_string_lossy(), Symbols::read(path))
                }
                Source::Memory => ("generated code".into(), Symbols::default()),
            };
            allocator += in_allocator(source, &symbols);
            let mut tally = Tally::new();
            for (position, share) in shares(source) {
                *tally.entry(symbols.at(position).map(Symbols::best_known)).or_default() += share;
            }
            let place = Place::new(tally);
            if let Source::Library(path) = source {
                busy_libraries.extend(BusyLibrary::new(path, place.share));
            }
            Some(Library { name: name.into_owned(), place })
        };
        let mut libraries = Vec::from_iter(samples.hits.user.keys().filter_map(library));
        libraries.sort_by(|a, b| b.place.share.total_cmp(&a.place.share));
        let has_samples = method != SamplingMethod::Times;
        Self {
            method,
            samples: samples.hits.count(),
            reachable: has_samples.then(|| Place::new(reachable)),
            native: (has_samples && symbols.is_complete()).then(|| Place::new(native)),
            libraries,
            busy_libraries,
            kernel,
            allocator,
            page_faults: samples.fault_share(),
        }
    }

    /// What a tuned heap could save from.
    pub fn heap_share(&self) -> f64 {
        self.allocator + self.page_faults
    }
}

/// The function from which the original's compiler made `symbol`, perhaps by adding suffixes.
fn origin<'a>(symbol: &str, merged: &'a BTreeSet<String>) -> Option<&'a str> {
    let mut stems = std::iter::successors(Some(symbol), |it| Some(it.rsplit_once('.')?.0));
    stems.find_map(|stem| merged.get(stem)).map(String::as_str)
}

impl Place {
    fn new(tally: Tally<'_>) -> Self {
        let named = |(&symbol, &share)| Some(Function { name: demangle(symbol?), share });
        let mut functions = Vec::from_iter(tally.iter().filter_map(named));
        functions.sort_by(|a, b| b.share.total_cmp(&a.share));
        functions.truncate(MOST_FUNCTIONS);
        Self { share: tally.values().fold(0.0, |sum, share| sum + share), functions }
    }
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// A C++ name without its parameters and the arguments of its templates.
fn brief(name: &str) -> String {
    if name.starts_with(['<', '(']) {
        return name.to_owned();
    }
    let (mut brief, mut depth) = (String::new(), 0_usize);
    for character in name.chars() {
        let is_operator = brief.trim_end_matches(['<', '>', '-', '=']).ends_with("operator");
        match character {
            '(' if depth == 0 && !brief.ends_with("operator") && !brief.ends_with("::") => break,
            '<' if !is_operator => depth += 1,
            '>' if depth > 0 => depth -= 1,
            _ if depth == 0 => brief.push(character),
            _ => {}
        }
    }
    brief
}

impl TimeSpent {
    /// `host` is a command that runs the program.
    pub fn write(&self, f: &mut fmt::Formatter<'_>, host: &str, verbose: bool) -> fmt::Result {
        if verbose || self.reachable.as_ref().is_some_and(|it| it.share < AMPLE_REACH) {
            self.write_reach(f, verbose)?;
        }
        self.busy_libraries.iter().try_for_each(|it| it.write(f, host))
    }

    fn write_reach(&self, f: &mut fmt::Formatter<'_>, verbose: bool) -> fmt::Result {
        let Some(reachable) = &self.reachable else {
            return writeln!(
                f,
                "Reach     unknown, since the original could not be sampled. {} of the workload's \
                 time is in the kernel",
                percent(self.kernel)
            );
        };
        let bound = if self.native.is_some() { "" } else { "at most " };
        writeln!(
            f,
            "Reach     {bound}{} of the original's time is in code that laneway compiles",
            percent(reachable.share)
        )?;
        let libraries = self.libraries.iter().map(|it| (&*it.name, &it.place));
        let others = Vec::from_iter(
            libraries.chain(self.native.iter().map(|it| ("files linked as they are", it))),
        );
        let shares = others.iter().map(|(name, place)| (name.to_string(), place.share));
        write_largest(f, "the rest", shares.chain([("the kernel".into(), self.kernel)]).collect())?;
        let functions = others.iter().flat_map(|(_, place)| &place.functions).filter(|_| verbose);
        write_largest(f, "hottest there", functions.map(|it| (brief(&it.name), it.share)).collect())
    }
}

fn write_largest(
    f: &mut fmt::Formatter<'_>,
    label: &str,
    mut shares: Vec<(String, f64)>,
) -> fmt::Result {
    shares.retain(|it| it.1 >= LEAST_SHOWN);
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    let items = shares.iter().take(MOST_NAMED).map(|it| format!("{} {}", it.0, percent(it.1)));
    match Vec::from_iter(items).join(", ") {
        list if list.is_empty() => Ok(()),
        list => writeln!(f, "          {label}: {list}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_compilers_copy_belongs_to_its_function() {
        let merged = BTreeSet::from(["scan".to_owned()]);
        assert_eq!(origin("scan.specialized.1", &merged), Some("scan"));
        assert_eq!(origin("scanf", &merged), None);
    }

    #[test]
    fn names_lose_their_arguments_and_keep_their_operators() {
        for (name, shown) in [
            (
                "std::basic_string<char, std::a<char> >::compare(char const*) const",
                "std::basic_string::compare",
            ),
            ("std::ostream::operator<<(int)", "std::ostream::operator<<"),
            ("less<int>::operator()(int, int)", "less::operator()"),
            ("memcmp", "memcmp"),
        ] {
            assert_eq!(brief(name), shown);
        }
    }
}
