//! Walks up a sampled stack, by the tables that exceptions use, as far as the program's own code.

use std::collections::HashMap;
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, LittleEndian, RegisterRule, UnwindContext,
    UnwindSection, X86_64,
};
use object::{Object, ObjectSection};

use super::Source;
use super::kernel::{Memory, Stack};
use super::symbols::Segments;

const MOST_FRAMES: usize = 64;
const WORD_BYTES: u8 = 8;

/// The library that the kernel maps into every process, and that is in no file.
const VDSO: &str = "[vdso]";

pub struct Unwinder<'a> {
    program: &'a Path,
    own_code: &'a [Range<u64>],
    files: HashMap<Source, Option<Tables>>,
}

/// How to get from a frame to its caller's.
#[derive(Clone, Copy)]
struct Rule {
    /// The caller's stack pointer is this far from the frame pointer, or else from the stack pointer.
    size: i64,
    uses_frame_pointer: bool,
    /// Where the caller's frame pointer is saved, counted from its stack pointer.
    saved_frame_pointer: Option<i64>,
}

/// The linker's stubs have no frame, and no usable rule.
const STUB: Rule =
    Rule { size: WORD_BYTES as i64, uses_frame_pointer: false, saved_frame_pointer: None };

impl<'a> Unwinder<'a> {
    pub fn new(program: &'a Path, own_code: &'a [Range<u64>]) -> Self {
        Self { program, own_code, files: HashMap::new() }
    }

    /// The innermost address in own code, as it was linked, and whether it is that of a call.
    pub fn own_frame(&mut self, memory: &Memory, stack: &Stack) -> Option<(u64, bool)> {
        let word = |address: u64| {
            let offset = usize::try_from(address.checked_sub(stack.stack_pointer)?).ok()?;
            Some(u64::from_le_bytes(*stack.bytes.get(offset..)?.first_chunk()?))
        };
        let &Stack { mut address, mut frame_pointer, mut stack_pointer, .. } = stack;
        let own_code = self.own_code;
        for depth in 0..MOST_FRAMES {
            let (source, offset) = memory.file_at(address)?;
            let tables = self.tables(source)?;
            let linked = tables.segments.address(offset)?;
            let nearest = own_code.get(own_code.partition_point(|range| range.end <= linked));
            if *source == Source::Program && nearest.is_some_and(|range| range.contains(&linked)) {
                return Some((linked, depth > 0));
            }
            let rule = tables.rule(linked).or((depth == 0).then_some(STUB))?;
            let base = if rule.uses_frame_pointer { frame_pointer } else { stack_pointer };
            stack_pointer = base.checked_add_signed(rule.size)?;
            // An epilogue has restored it, though the rule still names its slot.
            let saved =
                rule.saved_frame_pointer.and_then(|it| word(stack_pointer.wrapping_add_signed(it)));
            frame_pointer = saved.unwrap_or(frame_pointer);
            // A return address may already belong to the code after the call.
            address = word(stack_pointer.checked_sub(WORD_BYTES.into())?)?.checked_sub(1)?;
        }
        None
    }

    fn tables(&mut self, source: &Source) -> Option<&mut Tables> {
        if !self.files.contains_key(source) {
            let bytes = match source {
                Source::Program => fs::read(self.program).ok(),
                Source::Library(path) if path == Path::new(VDSO) => own_vdso(),
                // A process may also map a device, which has no end.
                Source::Library(path) if path.is_file() => fs::read(path).ok(),
                _ => None,
            };
            self.files.insert(source.clone(), bytes.and_then(|bytes| Tables::read(&bytes)));
        }
        self.files.get_mut(source)?.as_mut()
    }
}

/// What one ELF file says of its frames.
struct Tables {
    segments: Segments,
    bases: BaseAddresses,
    frames: Vec<u8>,
    /// It may be empty.
    index: Vec<u8>,
    known: HashMap<u64, Option<Rule>>,
}

impl Tables {
    fn read(bytes: &[u8]) -> Option<Self> {
        let file = object::File::parse(bytes).ok()?;
        let [(frames_address, frames), (index_address, index)] = [".eh_frame", ".eh_frame_hdr"]
            .map(|name| {
                let section = file.section_by_name(name);
                section
                    .and_then(|it| Some((it.address(), it.data().ok()?.to_vec())))
                    .unwrap_or_default()
            });
        let bases =
            BaseAddresses::default().set_eh_frame(frames_address).set_eh_frame_hdr(index_address);
        Some(Self { segments: Segments::of(&file), bases, frames, index, known: HashMap::new() })
    }

    fn rule(&mut self, address: u64) -> Option<Rule> {
        let rule = self.known.get(&address).copied().unwrap_or_else(|| self.find_rule(address));
        self.known.insert(address, rule);
        rule
    }

    fn find_rule(&self, address: u64) -> Option<Rule> {
        let (frames, bases) = (EhFrame::new(&self.frames, LittleEndian), &self.bases);
        let index = EhFrameHdr::new(&self.index, LittleEndian).parse(bases, WORD_BYTES).ok();
        let entry = match index.as_ref().and_then(|it| it.table()) {
            Some(table) => table.fde_for_address(&frames, bases, address, EhFrame::cie_from_offset),
            None => frames.fde_for_address(bases, address, EhFrame::cie_from_offset),
        };
        let mut context = UnwindContext::new();
        let row =
            entry.ok()?.unwind_info_for_address(&frames, bases, &mut context, address).ok()?;
        let &CfaRule::RegisterAndOffset { register, offset: size } = row.cfa() else { return None };
        let saved_frame_pointer = match row.register(X86_64::RBP) {
            RegisterRule::Offset(offset) => Some(offset),
            _ => None,
        };
        let has_caller = matches!(row.register(X86_64::RA), RegisterRule::Offset(_));
        let rule = Rule { size, uses_frame_pointer: register == X86_64::RBP, saved_frame_pointer };
        (has_caller && [X86_64::RBP, X86_64::RSP].contains(&register)).then_some(rule)
    }
}

fn own_vdso() -> Option<Vec<u8>> {
    let maps = fs::read_to_string("/proc/self/maps").ok()?;
    let line = maps.lines().find(|line| line.ends_with(VDSO))?;
    let (start, end) = line.split_once(' ')?.0.split_once('-')?;
    let [start, end] = [start, end].map(|digits| u64::from_str_radix(digits, 16).ok());
    let mut bytes = vec![0; (end? - start?) as usize];
    File::open("/proc/self/mem").ok()?.read_exact_at(&mut bytes, start?).ok()?;
    Some(bytes)
}
