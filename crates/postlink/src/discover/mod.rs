//! Finding the functions of an executable, and everything that refers to them.
//!
//! Unwind entries and symbols cut the code into *fragments*. Fragments that jump into each other
//! are one function, as a hot and a cold part are. A function that is entered in more than one place
//! is not understood, and one that is referred to by an address inside it cannot be moved.

mod fragments;
mod groups;
mod imports;
mod pointers;
mod returns;
mod scan;
mod tables;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use self::fragments::Fragment;
use self::fragments::{FragmentId, Fragments};
use self::groups::{FoundTable, Groups};
use self::imports::Imports;
pub use self::imports::{Import, Target};
use self::pointers::Pointer;
use self::scan::Scan;
pub use self::scan::{TransferKind, transfer_kind};
use self::tables::TableReader;
pub use self::tables::{JumpTable, TableKind};
use crate::Error;
use crate::cfg::FunctionId;
use crate::elf::unwind::{Cfa, UnwindTable};
use crate::elf::{Address, Image};
use crate::error::Reason;
use crate::facts::Facts;

type Scans = PrimaryMap<FragmentId, Scan>;

pub struct Program<'a> {
    pub image: Image<'a>,
    pub unwind: UnwindTable<'a>,
    pub functions: PrimaryMap<FunctionId, Function>,
    pub can_return: SecondaryMap<FunctionId, bool>,
    /// The frames at the places in code that are referred to, and that their own function cannot
    /// jump to. One may be a label in a cold part that nothing else ties to its function.
    pub stray_labels: Vec<Cfa>,
    pub facts: &'a Facts,
    imports: Imports<'a>,
    fragments: Fragments<'a>,
    owners: PrimaryMap<FragmentId, FunctionId>,
}

#[derive(Default)]
pub struct Function {
    pub entry: Address,
    /// By address.
    pub tables: Vec<JumpTable>,
    /// Whether the function may be called through a pointer, or from another library.
    pub address_taken: bool,
    /// Whether any other code calls it or jumps to it.
    pub is_called: bool,
    /// The addresses inside it that something other than its jumps and tables may refer to.
    pub inner_addresses: Vec<Address>,
    /// The functions that it may call or jump to, even if it is not understood.
    pub targets: Vec<FunctionId>,
    /// Why it cannot be understood, as far as that shows without its graph.
    pub obstacle: Option<Reason>,
    /// The one with the entry comes first.
    fragments: Vec<FragmentId>,
}

impl<'a> Program<'a> {
    pub fn discover(image: Image<'a>, facts: &'a Facts) -> Result<Self, Error> {
        let unwind = UnwindTable::new(&image);
        let imports = Imports::new(&image);
        let fragments = Fragments::new(&image, unwind.entries()?);
        let all = fragments.all.values().as_slice().par_iter();
        let scans: Vec<Scan> = all.map(|fragment| Scan::new(&image, &imports, fragment)).collect();
        let scans: Scans = scans.into_iter().collect();

        let pointers = pointers::stored_pointers(&image);
        let mentioned = scans.values().flat_map(|scan| &scan.references).map(|r| r.address);
        let mut objects: Vec<_> = mentioned.chain(pointers.iter().map(|p| p.target)).collect();
        objects.par_sort_unstable();
        objects.dedup();

        let mut groups = Groups::new(&fragments, &scans);
        let tables = groups.find_tables(&scans, &TableReader { image: &image, objects: &objects });
        let (functions, owners) = number_functions(&groups, &scans);
        let (can_return, stray_labels) = (SecondaryMap::new(), Vec::new());
        let mut program = Self {
            image,
            unwind,
            functions,
            can_return,
            stray_labels,
            facts,
            imports,
            fragments,
            owners,
        };
        program.add_tables(tables);
        program.find_entries(&scans, &pointers);
        program.find_disguised_entries(&scans, &objects);
        program.can_return = returns::find_returning(&program, &scans);
        program.stray_labels = program.find_stray_labels(&scans);
        Ok(program)
    }

    pub fn function_at(&self, address: Address) -> Option<FunctionId> {
        self.fragments.at(address).map(|fragment| self.owners[fragment])
    }

    /// The one with the entry comes first.
    pub fn fragments_of(&self, function: FunctionId) -> impl Iterator<Item = &Fragment<'a>> {
        self.functions[function].fragments.iter().map(|&id| &self.fragments.all[id])
    }

    pub fn target(&self, branch: &iced_x86::Instruction) -> Target {
        self.imports.target(&self.image, branch)
    }

    pub fn import_name(&self, branch: &iced_x86::Instruction) -> Option<&'a str> {
        self.imports.name(&self.image, branch)
    }

    /// The names of the symbols at the function's entry.
    pub fn names(&self, function: FunctionId) -> impl Iterator<Item = &'a [u8]> {
        self.image.symbols_at(self.functions[function].entry).iter().map(|symbol| symbol.name)
    }

    fn add_tables(&mut self, tables: Vec<FoundTable>) {
        let mut previous: Option<(Address, FunctionId)> = None;
        for (table, user, certain) in tables {
            let user = self.owners[user];
            if let Some((_, sharer)) = previous.filter(|&(address, _)| address == table.address) {
                self.obstruct(sharer, Reason::JumpTable);
                self.obstruct(user, Reason::JumpTable);
            } else if !certain {
                self.obstruct(user, Reason::JumpTable);
            }
            let others = table.targets.iter().filter_map(|&target| self.function_at(target));
            let others: Vec<FunctionId> = others.filter(|&other| other != user).collect();
            previous = Some((table.address, user));
            self.functions[user].targets.extend(others);
            self.functions[user].tables.push(table);
        }
    }

    fn find_entries(&mut self, scans: &Scans, pointers: &[Pointer]) {
        let mut entered: SecondaryMap<FragmentId, bool> = SecondaryMap::new();
        for (source, scan) in scans {
            for (kind, target) in scan.direct() {
                let own_range = &self.fragments.all[source].range;
                if kind == TransferKind::Call || !own_range.contains(&target) {
                    self.note_transfer(self.owners[source], kind, target, &mut entered);
                }
            }
        }
        for address in self.addresses_taken(scans, pointers) {
            let Some(id) = self.fragments.at(address) else { continue };
            let function = &mut self.functions[self.owners[id]];
            if self.fragments.all[id].can_be_entered_at(address) {
                (function.address_taken, entered[id]) = (true, true);
            } else {
                function.inner_addresses.push(address);
            }
        }
        let labels = self.image.symbols.iter().map(|symbol| symbol.address);
        for address in labels.chain(self.image.probes.iter().copied()) {
            let Some(id) = self.fragments.at(address) else { continue };
            if self.fragments.all[id].range.start != address {
                self.functions[self.owners[id]].inner_addresses.push(address);
            }
        }
        for function in self.functions.values_mut() {
            function.choose_entry(&self.fragments, &entered);
        }
    }

    fn note_transfer(
        &mut self,
        source: FunctionId,
        kind: TransferKind,
        target: Address,
        entered: &mut SecondaryMap<FragmentId, bool>,
    ) {
        let Some(fragment) = self.fragments.at(target) else { return };
        let callee = self.owners[fragment];
        if kind == TransferKind::Call || callee != source {
            entered[fragment] = true;
            self.functions[callee].is_called |= callee != source;
            self.functions[source].targets.push(callee);
            if self.fragments.all[fragment].range.start != target {
                self.obstruct(callee, Reason::SeveralEntries);
            }
        }
    }

    /// Every address that the program may hold as a value, but for the entries of jump tables.
    fn addresses_taken(&self, scans: &Scans, pointers: &[Pointer]) -> Vec<Address> {
        let in_table = |pointer: &Pointer| {
            let users =
                [pointer.target, pointer.target.wrapping_sub(1)].map(|a| self.function_at(a));
            let mut tables = users.into_iter().flatten().flat_map(|id| &self.functions[id].tables);
            tables.any(|table| table.holds(pointer.place))
        };
        let stored = pointers.iter().filter(|pointer| !in_table(pointer)).map(|p| p.target);
        let mentioned = scans.values().flat_map(|scan| &scan.references).map(|r| r.address);
        let exported = self.image.symbols.iter().filter(|s| s.is_exported).map(|s| s.address);
        let personalities =
            self.fragments.all.values().filter_map(|f| f.unwind.as_ref()?.personality);
        stored.chain(mentioned).chain(exported).chain(personalities).collect()
    }

    /// Takes note of what only might refer to a function. That costs precision, but pins no code.
    fn find_disguised_entries(&mut self, scans: &Scans, objects: &[Address]) {
        let entries: FxHashMap<Address, FunctionId> =
            self.functions.iter().map(|(id, function)| (function.entry, id)).collect();
        pointers::for_each_disguised(&self.image, objects, |address| {
            if let Some(&function) = entries.get(&address) {
                self.functions[function].address_taken = true;
            }
        });
        for (source, scan) in scans {
            let targets = scan.possible_targets.iter().filter_map(|target| entries.get(target));
            self.functions[self.owners[source]].targets.extend(targets);
        }
    }

    fn find_stray_labels(&self, scans: &Scans) -> Vec<Cfa> {
        let can_jump = |function: &Function| {
            function.obstacle.is_none()
                && function.fragments.iter().any(|&id| scans[id].has_computed_jump())
        };
        let strays = self.functions.values().filter(|function| !can_jump(function));
        let frame = |&address| self.fragments.all[self.fragments.at(address)?].cfa_at(address);
        let mut frames: Vec<Cfa> =
            strays.flat_map(|function| &function.inner_addresses).filter_map(frame).collect();
        frames.sort_unstable();
        frames.dedup();
        frames
    }

    fn obstruct(&mut self, function: FunctionId, reason: Reason) {
        self.functions[function].obstacle.get_or_insert(reason);
    }
}

impl Function {
    fn choose_entry(&mut self, fragments: &Fragments, entered: &SecondaryMap<FragmentId, bool>) {
        let could_be_entry = |id: FragmentId| {
            let fragment = &fragments.all[id];
            fragment.can_be_entered_at(fragment.range.start)
        };
        self.fragments.sort_by_key(|&id| (!entered[id], !could_be_entry(id)));
        self.entry = fragments.all[self.fragments[0]].range.start;
        if self.fragments.get(1).is_some_and(|&second| entered[second]) {
            self.obstacle.get_or_insert(Reason::SeveralEntries);
        } else if !could_be_entry(self.fragments[0]) {
            self.obstacle.get_or_insert(Reason::Stack);
        }
    }
}

fn number_functions(
    groups: &Groups,
    scans: &Scans,
) -> (PrimaryMap<FunctionId, Function>, PrimaryMap<FragmentId, FunctionId>) {
    let mut functions: PrimaryMap<FunctionId, Function> = PrimaryMap::new();
    let mut owners: PrimaryMap<FragmentId, FunctionId> = PrimaryMap::new();
    for (fragment, scan) in scans {
        let leader = groups.partition.leader(fragment);
        let is_new = leader.index() == fragment.index();
        let id = if is_new { functions.push(Function::default()) } else { owners[leader] };
        owners.push(id);
        functions[id].fragments.push(fragment);
        functions[id].obstacle = functions[id].obstacle.or(scan.obstacle);
    }
    (functions, owners)
}
