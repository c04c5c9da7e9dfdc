//! What a module knows of its calls, tied to the functions of the executable that it became.

use std::collections::BTreeMap;

use anyhow::Result;
use laneway_llvm::{CallSite, CallTarget, Module, Signature};
use laneway_postlink::{Arguments, CallerFacts, Facts};
use object::{Object, ObjectSymbol, SymbolKind};
use serde::{Deserialize, Serialize};

use crate::symbol_names::SHARED_SUFFIX;

/// A function's cold calls together run at most so often for each entry. Saving a register around
/// them then costs well under what its save and restore did, padding included.
const COLD_CALLS_PER_ENTRY: f64 = 0.2;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ModuleFacts {
    /// Symbol tables list the module's own symbols under it.
    pub source_file: String,
    functions: BTreeMap<String, CallerFacts>,
}

impl ModuleFacts {
    pub fn of(module: &Module) -> Self {
        let functions = module.functions().into_iter().map(|function| {
            let (entries, sites) = function.call_sites();
            let mut facts = CallerFacts::default();
            if !module.has_code_model() && sites.iter().all(|it| it.target != CallTarget::Opaque) {
                add_arguments(&mut facts, &sites);
            }
            add_cold_calls(&mut facts, &sites, entries);
            (function.name(), facts)
        });
        Self { functions: functions.collect(), ..Self::without_functions(module) }
    }

    pub fn without_functions(module: &Module) -> Self {
        Self { source_file: module.source_file_name(), functions: BTreeMap::new() }
    }

    /// Adds those of another shard. Of a local function that has a namesake there, nothing is known.
    pub fn extend(&mut self, other: Self) {
        self.source_file = other.source_file;
        for (name, facts) in other.functions {
            self.functions
                .entry(name)
                .and_modify(|it| *it = CallerFacts::default())
                .or_insert(facts);
        }
    }

    /// A name may also be that of a local function in a native file, and the linker may fold
    /// functions with equal code into one. So a symbol counts only if it is surely the module's.
    pub fn locate(&self, executable: &[u8]) -> Result<Facts> {
        let file = object::File::parse(executable)?;
        let mut at_address: BTreeMap<u64, Vec<Option<&str>>> = BTreeMap::new();
        let mut addresses: BTreeMap<&str, usize> = BTreeMap::new();
        let mut in_our_file = false;
        for symbol in file.symbols() {
            let name = symbol.name().unwrap_or_default();
            if symbol.kind() == SymbolKind::File {
                in_our_file = name == self.source_file;
            } else if symbol.kind() == SymbolKind::Text && symbol.is_definition() {
                let names = [Some(name), name.strip_suffix(SHARED_SUFFIX)].into_iter().flatten();
                let mut known = names.filter(|&it| self.functions.contains_key(it));
                let ours = known.next().filter(|_| in_our_file || symbol.is_global());
                at_address.entry(symbol.address()).or_default().push(ours);
                ours.into_iter().for_each(|name| *addresses.entry(name).or_default() += 1);
            }
        }
        // A function without a symbol may have been folded into any other.
        let unplaced = self.functions.iter().filter(|(name, _)| !addresses.contains_key(&***name));
        let floor = unplaced.map(|(_, facts)| facts.pointer_arguments).fold(NO_CALLS, either);
        let callers = at_address.into_iter().filter_map(|(address, names)| {
            let [Some(name)] = names[..] else { return None };
            let mut facts = self.functions[name].clone();
            facts.pointer_arguments = either(facts.pointer_arguments, floor);
            (addresses[name] == 1).then_some((address, facts))
        });
        Ok(Facts { callers: callers.collect(), ..Facts::default() })
    }
}

const NO_CALLS: Option<Arguments> = Some(Arguments { general: 0, vector: 0, is_variadic: false });

fn either(left: Option<Arguments>, right: Option<Arguments>) -> Option<Arguments> {
    Some(left?.or(right?))
}

fn add_arguments(facts: &mut CallerFacts, sites: &[CallSite]) {
    let mut by_target = BTreeMap::from([(&CallTarget::Pointer, NO_CALLS)]);
    for site in sites {
        let arguments = site.signature.map(|Signature { integers, floats, is_variadic }| {
            Arguments { general: integers, vector: floats, is_variadic }
        });
        let all = by_target.entry(&site.target).or_insert(NO_CALLS);
        *all = either(*all, arguments);
    }
    for (target, arguments) in by_target {
        match target {
            CallTarget::Symbol(name) => {
                facts.library_arguments.extend(arguments.map(|it| (name.clone(), it)));
            }
            _ => facts.pointer_arguments = arguments,
        }
    }
}

/// A call in the executable shows only its callee, so all calls to one are cold, or none.
fn add_cold_calls(facts: &mut CallerFacts, sites: &[CallSite], entries: f64) {
    let mut runs: BTreeMap<&CallTarget, f64> = BTreeMap::new();
    sites.iter().for_each(|site| *runs.entry(&site.target).or_default() += site.runs);
    let mut rarest_first = Vec::from_iter(runs);
    rarest_first.sort_by(|left, right| left.1.total_cmp(&right.1));
    let mut allowance = COLD_CALLS_PER_ENTRY * entries;
    for (target, runs) in rarest_first {
        allowance -= runs;
        match target {
            _ if allowance <= 0.0 => break,
            CallTarget::Symbol(name) => {
                facts.cold_callees.extend([name.clone(), format!("{name}{SHARED_SUFFIX}")]);
            }
            CallTarget::Pointer => facts.pointer_calls_are_cold = true,
            CallTarget::Opaque => {}
        }
    }
}
