//! Turns symbols back into the names that programmers wrote.

use cranelift_entity::PrimaryMap;
use laneway_paths::program::RoutineId;
use laneway_paths::{FunctionId, Program};

use crate::source::printable;

/// A function as written or, where the compiler recorded no lines, as compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Owner {
    Routine(RoutineId),
    Function(FunctionId),
}

impl Owner {
    pub fn of(program: &Program, function: FunctionId) -> Self {
        let location = program.functions[function].location;
        location.map_or(Self::Function(function), |location| {
            Self::Routine(program.sources.locations[location].routine)
        })
    }
}

pub struct Names {
    pub functions: PrimaryMap<FunctionId, String>,
    pub routines: PrimaryMap<RoutineId, String>,
}

impl Names {
    pub fn new(program: &Program) -> Self {
        let functions = program.functions.values().map(|function| demangle(&function.name));
        let routines = program.sources.routines.values().map(|routine| demangle(&routine.name));
        let mut names = Self { functions: functions.collect(), routines: routines.collect() };
        // Line tables may lack a C++ function's scope and parameters, which its symbol has. But
        // the instances of a template share one routine, so no instance can lend it a name.
        for (id, function) in &program.functions {
            if let Owner::Routine(routine) = Owner::of(program, id)
                && names.functions[id] != function.name
                && !names.functions[id].contains('<')
            {
                names.routines[routine].clone_from(&names.functions[id]);
            }
        }
        names
    }

    pub fn of(&self, owner: Owner) -> &str {
        match owner {
            Owner::Routine(routine) => &self.routines[routine],
            Owner::Function(function) => &self.functions[function],
        }
    }
}

/// Whether `name` is `wanted`, perhaps with a scope before it, or parameters after it.
pub fn is_called(name: &str, wanted: &str) -> bool {
    let signature = name.find('(').unwrap_or(name.len());
    name.match_indices(wanted).any(|(start, _)| {
        let (before, after) = (&name[..start], &name[start + wanted.len()..]);
        let starts = before.is_empty() || before.ends_with([':', ' ']);
        let ends = after.is_empty() || after.starts_with(['(', '<']);
        starts && ends && (start <= signature || name.starts_with("(anonymous"))
    })
}

/// Demangles a C++ or Rust symbol. Any other name stays as it is.
pub fn demangle(symbol: &str) -> String {
    // LLVM tells copies and merged statics apart with suffixes such as `.12`.
    let stem = symbol.split('.').next().unwrap_or(symbol);
    printable(&rust(symbol).or_else(|| cpp(stem)).unwrap_or_else(|| symbol.to_owned()))
}

fn rust(symbol: &str) -> Option<String> {
    // The alternate form leaves out the hash.
    Some(format!("{:#}", rustc_demangle::try_demangle(symbol).ok()?))
}

fn cpp(symbol: &str) -> Option<String> {
    // Without the prefix, a C function called `f` would be taken for the type `float`.
    symbol.starts_with("_Z").then(|| cpp_demangle::Symbol::new(symbol).ok()?.demangle().ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_matched_without_its_scope_and_parameters() {
        for name in
            ["area", "geo::area(int)", "int area<int>(int)", "(anonymous namespace)::area()"]
        {
            assert!(is_called(name, "area"), "{name}");
        }
        for name in ["areas", "surface_area", "area::size()", "draw(int, area<int>)"] {
            assert!(!is_called(name, "area"), "{name}");
        }
    }

    #[test]
    fn each_language_gets_its_own_spelling() {
        for (symbol, name) in [
            ("f", "f"),
            ("_ZN3geo4areaEii", "geo::area(int, int)"),
            ("_ZL4stepPKc.12", "step(char const*)"),
            ("_ZN4core3fmt5write17h0123456789abcdefE", "core::fmt::write"),
            ("_RNvCs15kBYyAo9fc_7mycrate7example", "mycrate::example"),
            ("_Znonsense", "_Znonsense"),
        ] {
            assert_eq!(demangle(symbol), name);
        }
    }
}
