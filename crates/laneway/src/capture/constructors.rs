//! Keeps constructors and destructors in the order in which the original program ran them.
//!
//! Those without a priority run in link order, which merging could upset in three ways:
//! - LLVM runs a constructor at compile time if it can, even ahead of an earlier one that it
//!   cannot run. A barrier of higher priority, which it cannot run either, stops that.
//! - Where clang did so for the original object, the effects were there from the start. Such
//!   constructors go ahead of the barrier.
//! - All bitcode becomes one object. Where native objects stood between or before its files,
//!   priorities spell the order out.

use std::path::Path;

use anyhow::Result;
use laneway_llvm::EMPTY_IR;

use super::elf::{self, Elf};
use super::format::Part;
use super::ir;
use crate::run;
use crate::toolchain::Tool;

const CONSTRUCTORS: &str = "@llvm.global_ctors ";
const DESTRUCTORS: &str = "@llvm.global_dtors ";
const SECTIONS: [&str; 2] = [".init_array", ".fini_array"];

/// Lower priorities run earlier, and those up to 100 are reserved for the implementation.
const FOLDED_PRIORITY: u16 = 1;
const BARRIER_PRIORITY: u16 = 2;
const DEFAULT_PRIORITY: u16 = u16::MAX;

/// Whether the object has constructors or destructors, with a priority or without.
pub fn exist_in(object: &Elf) -> bool {
    SECTIONS.iter().any(|prefix| elf::has_section_starting(object, prefix))
}

/// Whether some of them run in link order.
pub fn lack_priority_in(object: &Elf) -> bool {
    SECTIONS.iter().any(|name| elf::section(object, name).is_some())
}

/// Entries that the source places by hand would not keep their turn among LLVM's own.
pub fn obstacle(ir: &str) -> Option<String> {
    let section = SECTIONS.iter().find(|name| ir.contains(&format!(", section \"{name}")))?;
    Some(format!("it puts variables in {section}"))
}

/// If clang ran all of a file's constructors at compile time, moves them ahead of the barrier.
pub fn hoist_folded(bitcode: &Path, ir: &str, object: &Elf) -> Result<()> {
    let is_declared = ir.lines().any(|line| line.starts_with(CONSTRUCTORS));
    if is_declared && !elf::has_section_starting(object, SECTIONS[0]) {
        ir::write(bitcode, &with_priority(ir, &[CONSTRUCTORS], FOLDED_PRIORITY))?;
    }
    Ok(())
}

/// As textual IR.
pub fn barrier() -> String {
    let entry = "{ i32, ptr, ptr }";
    format!(
        r#"
{EMPTY_IR}
{CONSTRUCTORS}= appending global [1 x {entry}]
    [{entry} {{ i32 {BARRIER_PRIORITY}, ptr @laneway.constructor_barrier, ptr null }}]
define internal void @laneway.constructor_barrier() nounwind {{
  call void asm sideeffect "", ""()
  ret void
}}"#
    )
}

/// Edits the files at `paths`, which hold `parts`, so that their order survives the merge.
pub fn fix_order<'a>(parts: &[Part], paths: impl Iterator<Item = &'a Path>) -> Result<()> {
    let (is_bitcode, paths): (Vec<_>, Vec<_>) = (parts.iter().zip(paths))
        .filter(|(part, _)| part.has_constructors)
        .map(|(part, path)| (part.is_bitcode(), path))
        .unzip();
    for (index, priority) in priorities(&is_bitcode).into_iter().enumerate() {
        let path = paths[index];
        if priority == DEFAULT_PRIORITY {
            break;
        } else if is_bitcode[index] {
            let lists = [CONSTRUCTORS, DESTRUCTORS];
            ir::write(path, &with_priority(&ir::read(path)?, &lists, priority))?;
        } else {
            let renames = SECTIONS.map(|name| format!("--rename-section={name}={name}.{priority}"));
            run::tool(Tool::OBJCOPY.command()?.args(renames).arg(path))?;
        }
    }
    Ok(())
}

/// Within one priority the merged object is linked first, so the priority must rise wherever
/// bitcode follows a native object.
fn priorities(is_bitcode: &[bool]) -> Vec<u16> {
    let mut priorities = vec![DEFAULT_PRIORITY; is_bitcode.len()];
    for (index, pair) in is_bitcode.windows(2).enumerate().rev() {
        priorities[index] = priorities[index + 1] - u16::from(pair == [false, true]);
    }
    priorities
}

/// Gives `priority` to the entries of `lists` that have none.
fn with_priority(ir: &str, lists: &[&str], priority: u16) -> String {
    let [old, new] = [DEFAULT_PRIORITY, priority].map(|it| format!("{{ i32 {it}, ptr "));
    let edit = |line: &str| match lists.iter().any(|list| line.starts_with(list)) {
        true => line.replace(&old, &new),
        false => line.to_owned(),
    };
    ir.split_inclusive('\n').map(edit).collect()
}

#[cfg(test)]
mod tests {
    use super::priorities;

    #[test]
    fn priorities_rise_only_where_bitcode_follows_native_code() {
        assert_eq!(priorities(&[true, true, false]), [65535; 3]);
        assert_eq!(priorities(&[false, true, false, true]), [65533, 65534, 65534, 65535]);
    }
}
