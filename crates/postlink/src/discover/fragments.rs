//! Cutting the code into fragments, by unwind entries and symbols.

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use iced_x86::{Decoder, DecoderOptions};
use rustc_hash::FxHashMap;

use crate::effects::is_filler;
use crate::elf::exceptions::CallSites;
use crate::elf::unwind::{Cfa, UnwindEntry};
use crate::elf::{Address, Image};
use crate::error::Reason;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FragmentId(u32);
entity_impl!(FragmentId, "fragment");

/// A stretch of code: a whole function, or its hot or cold part.
pub struct Fragment<'a> {
    pub range: Range<Address>,
    /// The end of the filler after it, into which it may grow.
    pub limit: Address,
    pub unwind: Option<UnwindEntry<'a>>,
    pub call_sites: Option<CallSites>,
    pub obstacle: Option<Reason>,
}

impl<'a> Fragment<'a> {
    fn new(range: Range<Address>, unwind: Option<UnwindEntry<'a>>) -> Self {
        Self { limit: range.end, range, unwind, call_sites: None, obstacle: None }
    }

    fn without_bounds(range: Range<Address>) -> Self {
        Self { obstacle: Some(Reason::NoBounds), ..Self::new(range, None) }
    }

    pub fn cfa_at(&self, address: Address) -> Option<Cfa> {
        self.unwind.as_ref().map(|entry| entry.cfa_at(address))
    }

    /// Whether a function could begin at `address`.
    pub fn can_be_entered_at(&self, address: Address) -> bool {
        address == self.range.start && self.cfa_at(address).is_none_or(|cfa| cfa == Cfa::AT_ENTRY)
    }

    pub fn landing_pads(&self) -> impl Iterator<Item = Address> {
        self.call_sites.iter().flat_map(CallSites::landing_pads)
    }
}

/// Disjoint and in ascending order. With their filler they cover all code but the linker's stubs.
pub struct Fragments<'a> {
    pub all: PrimaryMap<FragmentId, Fragment<'a>>,
    starts: Vec<Address>,
}

impl<'a> Fragments<'a> {
    pub fn new(image: &Image, mut entries: Vec<UnwindEntry<'a>>) -> Self {
        entries.retain(|entry| !entry.range.is_empty());
        entries.sort_by_key(|entry| entry.range.start);
        let mut entries = entries.into_iter().peekable();
        let mut all: Vec<Fragment> = Vec::new();
        for section in image.loaded_sections().iter().filter(|s| s.is_code() && !s.is_stubs()) {
            let Range { start, end } = section.range();
            let mut covered = start;
            while let Some(entry) = entries.next_if(|entry| entry.range.start < end) {
                let range = entry.range.start..entry.range.end.min(end);
                if range.start >= covered {
                    fill_gap(image, covered..range.start, &mut all);
                    covered = range.end;
                    all.push(Fragment::new(range.clone(), (range == entry.range).then_some(entry)));
                } else if let Some(last) = all.last_mut().filter(|_| range.start >= start) {
                    covered = covered.max(range.end);
                    *last = Fragment::without_bounds(last.range.start..covered);
                }
            }
            fill_gap(image, covered..end, &mut all);
        }
        read_call_sites(image, &mut all);
        let starts = all.iter().map(|fragment| fragment.range.start).collect();
        Self { all: all.into_iter().collect(), starts }
    }

    /// The fragment that holds `address`, perhaps in its filler.
    pub fn at(&self, address: Address) -> Option<FragmentId> {
        let index = self.starts.partition_point(|&start| start <= address).checked_sub(1)?;
        Some(FragmentId::new(index)).filter(|&id| address < self.all[id].limit)
    }
}

/// Adds the code in a gap between unwind entries.
fn fill_gap(image: &Image, gap: Range<Address>, all: &mut Vec<Fragment>) {
    let first = image.symbols.partition_point(|symbol| symbol.address < gap.start);
    let mut covered = gap.start;
    for symbol in image.symbols[first..].iter().take_while(|symbol| symbol.address < gap.end) {
        let range = symbol.address..symbol.address.saturating_add(symbol.size);
        if symbol.is_function && !range.is_empty() && covered <= range.start && range.end <= gap.end
        {
            add_unnamed(image, covered..range.start, all);
            covered = range.end;
            all.push(Fragment::new(range, None));
        }
    }
    add_unnamed(image, covered..gap.end, all);
}

fn add_unnamed(image: &Image, range: Range<Address>, all: &mut Vec<Fragment>) {
    if range.is_empty() {
        return;
    }
    let bytes = image.bytes_in(&range);
    let only_filler = bytes.iter().all(|&byte| byte == 0)
        || Decoder::new(64, bytes, DecoderOptions::NONE).iter().all(|filler| is_filler(&filler));
    let starts_section = image.section_at(range.start).is_some_and(|s| s.address == range.start);
    match all.last_mut() {
        Some(last) if only_filler && !starts_section => last.limit = range.end,
        _ => all.push(Fragment::without_bounds(range)),
    }
}

fn read_call_sites(image: &Image, all: &mut [Fragment]) {
    let table_of = |fragment: &Fragment| fragment.unwind.as_ref()?.exception_table;
    let mut users: FxHashMap<Address, u32> = FxHashMap::default();
    all.iter().filter_map(table_of).for_each(|table| *users.entry(table).or_default() += 1);
    for fragment in all {
        let Some(table) = table_of(fragment) else { continue };
        if users[&table] == 1 {
            fragment.call_sites = CallSites::read(image, table, &fragment.range);
        }
        if fragment.call_sites.is_none() {
            fragment.obstacle = Some(Reason::ExceptionTable);
        }
    }
}
