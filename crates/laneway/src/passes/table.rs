//! Every pass, in the order in which a program meets them. `laneway passes` prints this table.

use laneway_llvm::Module;
use laneway_optimize::branches::Branches;
use laneway_optimize::lanes::Lanes;
use laneway_optimize::passes::*;
use laneway_optimize::planner::{Pass, Planner};
use laneway_optimize::round::Splitter;
use laneway_optimize::values::Values;

use super::pipelines::*;

/// From the merged program to the *prepared* one, whose paths are counted.
#[rustfmt::skip]
pub static PREPARATION: &[Row] = &[
    TEMPLATES,
    Row::new("ungroup", Work::Adjust(Module::ungroup_local_functions)).required()
        .does("Takes local functions out of their files' groups, so that calls of them are counted"),
    Row::new("canonicalize", Work::Llvm(CANONICALIZE)).required().shown("Simplifying each function")
        .does("Simplifies as clang does before it counts edges"),
    Row::new("keep-tail-calls", Work::Adjust(Module::keep_tail_call_cycles)).required()
        .does("Makes each cycle of tail calls stay jumps"),
    Row::new("edge-profile", Work::EdgeProfile).required()
        .does("Counts edges and call targets"),
    Row::new("earlier-edges", Work::EarlierEdges).required()
        .does("Finds counts for the functions that have changed since a plan was saved, or in a .profdata"),
    PROMOTE,
    DISPATCH_PRIORS,
    Row::new("keep-lone-callees", Work::KeepCallees)
        .does("Without counts, leaves a large function apart from its one caller until counts can judge it"),
    Row::new("inline", Work::Llvm(SIMPLIFY)).required().shown("Inlining and simplifying")
        .does("Inlines and simplifies the whole program, as at -O3"),
    SHAPE_FOR_PATHS,
    ISOLATE_CALLS,
];

/// A stored profile is of a program that was prepared without counts. This catches up, once it has them.
#[rustfmt::skip]
pub static INLINING_BY_PATHS: &[Row] = &[
    TEMPLATES,
    Row::new("spread-entries", Work::Adjust(Module::spread_entries)).required()
        .does("Gives those bodies the counts of their calls"),
    PROMOTE,
    DISPATCH_PRIORS,
    Row::new(INLINE_BY_PATHS, Work::Llvm(SIMPLIFY)).shown("Inlining by the profile")
        .does("Inlines and simplifies again, by the counts that the paths give"),
    SHAPE_FOR_PATHS,
    ISOLATE_CALLS,
];

#[rustfmt::skip]
pub static TRANSFORMATION: &[Row] = &[
    Row::new("count-summary", Work::CountSummary)
        .does("Tells LLVM which counts are hot, if no edge profile has"),
    Row::new("budget", Work::Budget).required().shown("Sharing out the budget")
        .does("Sets the price of code, and asks the later passes how much they will want"),
    Row::splitter("lanes", &Lanes).of(Group::Lanes)
        .does("Offers copies of the hot paths on which something is known"),
    Row::splitter("branches", &Branches).of(Group::Branches)
        .does("Offers copies of the paths that decide a branch"),
    Row::splitter("values", &Values).of(Group::Values)
        .does("Offers copies of the paths that already have a value"),
    Row::plan::<function_cloning::FunctionCloning>(FUNCTION_CLONING, Needs::Paths)
        .shown("Splitting calls")
        .does("Makes the offered copies that cross calls, in clones of the callees"),
    CLEAN_UP_ROW,
    Row::plan::<partial_inlining::PartialInlining>(PARTIAL_INLINING, Needs::Edges).of(Group::Lanes)
        .does("Cuts a large function down to its hot paths, and moves the rest out of line"),
    CLEAN_UP_ROW,
    Row::plan::<function_cloning::FunctionCloning>(CLONING_AGAIN, Needs::EdgesNearChanges)
        .shown("Splitting calls again")
        .does("The same as function-cloning, for the calls and the facts that the passes so far have made"),
    CLEAN_UP_ROW,
    Row::plan::<self_calls::SelfCalls>("self-calls", Needs::Edges).of(Group::Cycles)
        .does("Inlines a small recursive function into its own hot calls"),
    CLEAN_UP_ROW,
    Row::plan::<value_guards::ValueGuards>("value-guards", Needs::Values).of(Group::Lanes)
        .does("Tests for the usual value of an argument, a load or a divisor, which lanes then know"),
    Row::new("probes", Work::Probes).of(Group::Cycles)
        .does("Finds which branches are mispredicted, and which lengths library functions meet"),
    Row::plan::<byte_scans::ByteScans>("byte-scans", Needs::Edges).of(Group::Cycles)
        .does("Runs a loop that scans bytes 16 at a time"),
    SELECTS,
    Row { work: Work::Plan(Pass::of::<selects::Selects>(), Needs::EdgesOfChanged), ..SELECTS }
        .does("The same again, for the branches around those"),
    Row::plan::<library_calls::LibraryCalls>("library-calls", Needs::Edges).of(Group::Cycles)
        .does("Does the short cases of memcpy, strcmp, getc and the like without a call"),
    Row::plan::<tail_duplication::TailDuplication>("tail-duplication", Needs::Paths)
        .shown("Splitting functions")
        .does("Makes the offered copies within functions, and gives every branch its counts"),
    CLEAN_UP_ROW,
    Row::plan::<recount::Recount>("recount", Needs::ExactCounts)
        .does("Counts again, if a loop's header was copied"),
    Row::plan::<switches::SwitchTests>("switch-tests", Needs::Edges).of(Group::Branches)
        .does("Tests for a switch's likely target ahead of its jump table"),
    DISPATCH_PRIORS,
    Row::new("dead-arguments", Work::Llvm(DEAD_ARGUMENTS))
        .does("Stops passing the arguments that a clone no longer reads"),
    Row::new("vectorize", Work::Llvm(VECTORIZE)).shown("Vectorizing")
        .does("Vectorizes loops and straight code"),
    PRE.shown("Reusing values"),
    TIDY_ROW,
    Row { work: Work::Plan(Pass::of::<pre::Pre>(), Needs::EdgesOfChanged), ..PRE }
        .does("The same again, for the computations on the loads that have moved"),
    TIDY_ROW,
    Row::plan::<dead_stores::DeadStores>("dead-stores", Needs::Edges).of(Group::Values)
        .does("Delays a store to the paths that do not overwrite it"),
    TIDY_ROW,
    Row::plan::<dead_code::DeadCode>("dead-code", Needs::Edges).of(Group::Values)
        .does("Delays a computation to the colder blocks that use it"),
    TIDY_ROW,
    Row::plan::<struct_copies::StructCopies>("struct-copies", Needs::Edges).of(Group::Values)
        .does("Copies small structures in the pieces in which they were written"),
    Row::new("forward-stores", Work::LlvmOnChanged(FORWARD_STORES))
        .does("Hands the stored pieces to the loads that follow"),
    Row::plan::<switches::SwitchTables>("switch-tables", Needs::Edges).of(Group::Branches)
        .does("Fills a jump table, so that it needs no range check"),
];

#[rustfmt::skip]
pub static FINISHING: &[Row] = &[
    Row::new("unroll", Work::Llvm(FINISH)).required().shown("Unrolling and simplifying")
        .does("Unrolls loops, and readies the program for code generation"),
    Row::plan::<switches::SwitchChains>("switch-chains", Needs::Edges).of(Group::Cycles)
        .does("Tests for a switch's hot targets in turn, where that beats its jump table"),
    Row::new("direct-imports", Work::Adjust(Module::bind_imports_early)).of(Group::Cycles)
        .does("Calls glibc and libstdc++ without the loader's stubs"),
];

#[rustfmt::skip]
pub static AFTER_LINKING: &[Row] = &[
    Row::new(POSTLINK, Work::Executable).of(Group::Postlink)
        .does("Removes needless register traffic from the linked executable"),
];

pub static STAGES: [(&str, &[Row]); 5] = [
    ("Preparing", PREPARATION),
    ("Preparing further, for a stored path profile", INLINING_BY_PATHS),
    ("Transforming", TRANSFORMATION),
    ("Finishing", FINISHING),
    ("After linking", AFTER_LINKING),
];

pub const FUNCTION_CLONING: &str = "function-cloning";
const PARTIAL_INLINING: &str = "partial-inlining";
const CLONING_AGAIN: &str = "cloning-again";
/// The rows that change calls. They run only with the first of them, and with some splitter.
pub const ACROSS_CALLS: [&str; 3] = [FUNCTION_CLONING, PARTIAL_INLINING, CLONING_AGAIN];
pub const INLINE_BY_PATHS: &str = "inline-by-paths";
pub const LIBRARY_TEMPLATES: &str = "library-templates";
pub const POSTLINK: &str = "postlink";

// The rows that stand in the table twice.
const TEMPLATES: Row = Row::new(LIBRARY_TEMPLATES, Work::Templates)
    .does("Lends the inliner the bodies of std::string and other templates of libstdc++");
const PROMOTE: Row = Row::new("promote-calls", Work::Llvm(PROMOTE_CALLS))
    .required()
    .does("Makes likely indirect calls direct");
const SHAPE_FOR_PATHS: Row = Row::new("shape-for-paths", Work::Adjust(Module::shape_for_paths))
    .required()
    .does("Ends blocks at calls like setjmp and fork, where paths must start afresh");
const ISOLATE_CALLS: Row = Row::new("isolate-calls", Work::Adjust(Module::isolate_calls))
    .required()
    .does("Ends a block at each call that could go to a clone");
const DISPATCH_PRIORS: Row = Row::new(
    "dispatch-priors",
    Work::Adjust(|it| it.reweigh_dispatches(dispatch_priors::raised_weights)),
)
.does("Gives a small count to the targets of a hot switch that training missed");
const CLEAN_UP_ROW: Row = Row::new("clean-up", Work::LlvmOnChanged(CLEAN_UP))
    .shown("Cleaning up")
    .does("Removes what the copies made redundant, and merges none of them again");
const PRE: Row = Row::plan::<pre::Pre>("pre", Needs::Edges)
    .of(Group::Values)
    .does("Moves loads and computations to where they are needed once, and keeps their values");
const SELECTS: Row = Row::plan::<selects::Selects>("selects", Needs::Edges)
    .of(Group::Cycles)
    .does("Runs both arms of a branch that cannot be predicted, and selects the results of one");
const TIDY_ROW: Row = Row::new("tidy", Work::LlvmOnChanged(TIDY))
    .does("Shares the operands of moved computations with the code around them");

pub fn rows() -> impl Iterator<Item = &'static Row> {
    STAGES.iter().flat_map(|stage| stage.1)
}

/// The rows of the preparation from the one named `first` to that named `last`.
pub fn preparation(first: &str, last: &str) -> &'static [Row] {
    let place = |name| PREPARATION.iter().position(|it| it.name == name).expect("it is a row");
    &PREPARATION[place(first)..=place(last)]
}

pub fn row(name: &str) -> Option<&'static Row> {
    rows().find(|row| row.name == name)
}

#[derive(Clone, Copy)]
pub struct Row {
    pub name: &'static str,
    pub work: Work,
    /// None if it runs in the control too.
    pub group: Option<Group>,
    /// No build can do without it.
    pub is_required: bool,
    /// What the user sees while it runs, if it takes long.
    pub step: Option<&'static str>,
    pub purpose: &'static str,
}

#[derive(Clone, Copy)]
pub enum Work {
    /// A pipeline for the whole module.
    Llvm(&'static str),
    /// One for the functions that the last of our passes has edited.
    LlvmOnChanged(&'static str),
    /// A change of form or of counts that adds no code. Once paths are counted, it changes no graph.
    Adjust(fn(&mut Module)),
    Templates,
    EdgeProfile,
    EarlierEdges,
    KeepCallees,
    /// It leaves its findings on the instructions, where they last through the passes that follow.
    Probes,
    CountSummary,
    Budget,
    /// It does its work within the copying passes that follow.
    Splitter(&'static dyn Splitter),
    Plan(Pass, Needs),
    /// It works on the file, and so is run with the linker and not by the driver.
    Executable,
}

/// The counts that a pass plans with. The driver renews those that earlier passes made stale.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    /// Counted if there is a workload, and otherwise estimated.
    Paths,
    /// Counted paths. The pass is left out without them, or if every branch has exact counts.
    ExactCounts,
    /// Estimates will do.
    Edges,
    /// The same, and it plans only the functions that the last of our passes has edited.
    EdgesOfChanged,
    /// The same, and it plans only the functions that our passes have rewritten, and their callers.
    EdgesNearChanges,
    /// Estimates of edges, and the usual values at the sites of guards, which take a build of their own.
    Values,
}

impl Needs {
    /// Whether the pass only follows up what others have changed, so that its bids cannot be foreseen.
    pub fn is_repeat(self) -> bool {
        matches!(self, Self::EdgesOfChanged | Self::EdgesNearChanges)
    }
}

/// What `--passes` chooses among.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Lanes,
    Branches,
    Values,
    Cycles,
    Postlink,
}

impl Group {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lanes => "lanes",
            Self::Branches => "branches",
            Self::Values => "values",
            Self::Cycles => "cycles",
            Self::Postlink => POSTLINK,
        }
    }
}

impl Row {
    const fn new(name: &'static str, work: Work) -> Self {
        Self { name, work, group: None, is_required: false, step: None, purpose: "" }
    }

    const fn splitter(name: &'static str, splitter: &'static dyn Splitter) -> Self {
        Self::new(name, Work::Splitter(splitter))
    }

    const fn plan<P: Planner>(name: &'static str, needs: Needs) -> Self {
        Self::new(name, Work::Plan(Pass::of::<P>(), needs))
    }

    const fn of(self, group: Group) -> Self {
        Self { group: Some(group), ..self }
    }

    const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    const fn shown(self, step: &'static str) -> Self {
        Self { step: Some(step), ..self }
    }

    const fn does(self, purpose: &'static str) -> Self {
        Self { purpose, ..self }
    }

    /// Whether LLVM does its work, or it only serves LLVM.
    pub fn is_llvms(&self) -> bool {
        matches!(
            self.work,
            Work::Llvm(_) | Work::LlvmOnChanged(_) | Work::EdgeProfile | Work::CountSummary
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_means_one_thing() {
        for it in rows() {
            let first = row(it.name).unwrap();
            assert_eq!((it.group, it.is_required), (first.group, first.is_required), "{}", it.name);
            assert!(!it.purpose.is_empty(), "{}", it.name);
            if let Work::Splitter(splitter) = it.work {
                assert_eq!(splitter.name(), it.name);
            }
        }
    }
}
