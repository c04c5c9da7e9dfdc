//! Putting an edited function back in its place, with the tables that describe it.

mod layout;
mod overwrite;

use self::layout::Layout;
pub use self::overwrite::overwrite_dead;
use crate::code::Code;
use crate::discover::Program;
use crate::elf::Patch;
use crate::elf::unwind::FrameChange;
use crate::error::Reason;

const INT3: u8 = 0xcc;

/// The patches that replace the function. Each of its fragments keeps its start.
pub fn function(
    program: &Program,
    code: &Code,
    frame: &impl FrameChange,
) -> Result<Vec<Patch>, Reason> {
    let image = &program.image;
    let listing = &code.body.listing;
    let layout = Layout::new(code)?;
    let target = |address| layout.target(address);
    let mut patches: Vec<Patch> = listing
        .function
        .tables
        .iter()
        .map(|table| table.rewrite(image, |to| layout.table_target(to)))
        .collect();
    for (part, placed) in listing.parts.iter().zip(&layout.parts) {
        let fragment = part.fragment;
        let mut bytes = layout.encode(placed)?;
        let size = bytes.len();
        bytes.resize((fragment.limit - fragment.range.start) as usize, INT3);
        patches.push(image.patch(fragment.range.start, bytes));
        patches.extend(image.resize_symbols(&fragment.range, size as u64));

        let boundary = |address| placed.boundary(address);
        let entry = fragment.unwind.as_ref().ok_or(Reason::UnwindEntry)?;
        let unwind =
            program.unwind.rewrite(image, entry, size as u32, boundary, frame, placed.heights());
        patches.extend(unwind.ok_or(Reason::NoRoom)?);
        if let Some(sites) = &fragment.call_sites {
            patches.extend(sites.rewrite(image, boundary, target).ok_or(Reason::NoRoom)?);
        }
    }
    Ok(patches)
}
