//! Joining the fragments that make up one function.

use cranelift_entity::SecondaryMap;

use super::Scans;
use super::fragments::{FragmentId, Fragments};
use super::scan::TransferKind;
use super::tables::{JumpTable, TableKind, TableReader};
use crate::elf::Address;
use crate::partition::Partition;

pub struct Groups<'a> {
    fragments: &'a Fragments<'a>,
    pub partition: Partition<FragmentId>,
}

/// A jump table, the fragment that refers to it, and whether its extent is certain.
pub type FoundTable = (JumpTable, FragmentId, bool);

impl<'a> Groups<'a> {
    /// Joins fragments by their jumps and landing pads. A jump to what could be the start of a
    /// function is a tail call.
    pub fn new(fragments: &'a Fragments<'a>, scans: &Scans) -> Self {
        let mut groups = Self { fragments, partition: Partition::new(fragments.all.len()) };
        for (id, fragment) in &fragments.all {
            for (kind, target) in scans[id].direct() {
                if kind != TransferKind::Call && !fragment.range.contains(&target) {
                    groups.join_unless_entry(id, target);
                }
            }
            for other in fragment.landing_pads().filter_map(|pad| fragments.at(pad)) {
                groups.partition.join(id, other);
            }
        }
        groups
    }

    /// Finds the jump tables, and joins the fragments that only they lead to.
    pub fn find_tables(&mut self, scans: &Scans, reader: &TableReader) -> Vec<FoundTable> {
        let starts = self.table_starts(scans, reader);
        let mut tables = Vec::new();
        for &(address, kind, user) in &starts {
            let next = starts.get(starts.partition_point(|&(start, ..)| start <= address));
            let next = next.map_or(Address::MAX, |&(start, ..)| start);
            let (table, certain) = reader.read(address, kind, next, |to| self.is_label(user, to));
            for &target in &table.targets {
                if !self.ends_part_of(user, target) {
                    self.join_unless_entry(user, target);
                }
            }
            tables.push((table, user, certain));
        }
        tables
    }

    fn table_starts(
        &self,
        scans: &Scans,
        reader: &TableReader,
    ) -> Vec<(Address, TableKind, FragmentId)> {
        let mut has_computed_jump: SecondaryMap<FragmentId, bool> = SecondaryMap::new();
        for (id, scan) in scans {
            has_computed_jump[self.partition.leader(id)] |= scan.has_computed_jump();
        }
        let mut starts = Vec::new();
        for (id, scan) in scans {
            let user = self.partition.leader(id);
            if has_computed_jump[user] {
                starts.extend(
                    scan.references.iter().filter_map(|r| Some((r.address, r.table?, user))),
                );
            }
        }
        starts.sort_unstable();
        starts.dedup();
        starts.retain(|&(at, kind, user)| reader.is_table(at, kind, |to| self.is_label(user, to)));
        starts
    }

    /// Whether `address` is in the function of `member`, and not its entry.
    fn is_label(&self, member: FragmentId, address: Address) -> bool {
        self.fragments.at(address).is_some_and(|id| {
            self.partition.are_joined(id, member)
                && !self.fragments.all[id].can_be_entered_at(address)
        })
    }

    fn ends_part_of(&self, member: FragmentId, address: Address) -> bool {
        self.fragments.at(address.wrapping_sub(1)).is_some_and(|id| {
            self.partition.are_joined(id, member) && self.fragments.all[id].range.end == address
        })
    }

    fn join_unless_entry(&mut self, source: FragmentId, target: Address) {
        let Some(id) = self.fragments.at(target) else { return };
        let fragment = &self.fragments.all[id];
        // Code without bounds may hold any number of functions.
        let has_bounds = fragment.obstacle != Some(crate::error::Reason::NoBounds);
        if has_bounds && !fragment.can_be_entered_at(target) {
            self.partition.join(source, id);
        }
    }
}
