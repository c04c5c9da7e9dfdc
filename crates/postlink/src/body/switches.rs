//! Which jump goes through which table. Any other is a computed `goto` or a tail call.
//!
//! ```text
//! lea    rdx, [table]          rdx: Table
//! movsxd rax, [rdx + rcx*4]    rax: Entry
//! add    rax, rdx              rax: Target
//! jmp    rax
//! ```

use cranelift_entity::{EntityRef, SecondaryMap};
use iced_x86::{Code, Instruction, Mnemonic, OpKind, Register};
use laneway_flow::{Analysis, Block};

use super::blocks::Blocks;
use super::gotos::Labels;
use super::{Line, Listing};
use crate::cfg::End;
use crate::discover::{JumpTable, TableKind};
use crate::effects::{is_call, register_operand};
use crate::elf::Address;
use crate::elf::unwind::Cfa;
use crate::error::Reason;
use crate::regset::RegSet;

/// An index into the function's tables.
#[derive(Clone, Copy, PartialEq, Eq)]
struct TableId(u32);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Value {
    Table(TableId),
    Entry(TableId),
    Target(TableId),
    /// Unrelated to tables: possibly a pointer to a function, or a label from memory.
    Other,
    /// A sum, or a table's entry on some paths only: possibly a label.
    Doubtful,
}

type Values = [Value; 16];
type States = SecondaryMap<Block, Option<Values>>;

struct Switches<'a> {
    listing: &'a Listing<'a>,
    blocks: &'a Blocks,
    tables: &'a [JumpTable],
    labels: Labels<'a>,
}

pub fn resolve(listing: &Listing, blocks: &mut Blocks, strays: &[Cfa]) -> Result<(), Reason> {
    if blocks.computed_jumps.is_empty() {
        return Ok(());
    }
    let labels = Labels::new(listing, blocks, strays);
    let switches = Switches { listing, blocks, tables: &listing.function.tables, labels };
    let states = laneway_flow::solve(&switches, [(Block::new(0), [Value::Other; 16])]);
    let resolved = switches.resolve(&states)?;
    let leads_to_table = |register: &Register| {
        let mut values = states.values().flatten().map(|values| values[register.number()]);
        values.any(|value| !matches!(value, Value::Other | Value::Doubtful))
    };
    let holders = RegSet::GENERAL.registers().filter(leads_to_table);
    blocks.table_holders = holders.fold(RegSet::EMPTY, |all, it| all | RegSet::of(it));
    for (block, targets, is_goto) in resolved {
        blocks.gotos.extend(is_goto.then_some(block));
        blocks.cfg.ends[block] = End::Jump(targets.into());
    }
    Ok(())
}

impl Switches<'_> {
    /// Each jump that stays in the function, its targets, and whether it is a computed `goto`.
    fn resolve(&self, states: &States) -> Result<Vec<(Block, Vec<Block>, bool)>, Reason> {
        let mut is_used = vec![false; self.tables.len()];
        let mut resolved = Vec::new();
        for &block in &self.blocks.computed_jumps {
            let values = self.after(block, states[block].ok_or(Reason::UnreachedCode)?);
            match self.jump_target(block, &values) {
                Value::Target(table) if self.exceeds(block, table) => {
                    return Err(Reason::JumpTable);
                }
                Value::Target(table) => {
                    is_used[table.0 as usize] = true;
                    resolved.push((block, self.targets(table), false));
                }
                Value::Other => resolved.extend(self.goto(block)?.map(|to| (block, to, true))),
                _ => return Err(Reason::UnknownJump),
            }
        }
        let has_goto = resolved.iter().any(|&(.., is_goto)| is_goto);
        let is_explained = |(table, is_used): (&JumpTable, bool)| {
            is_used || has_goto && table.kind == TableKind::Absolute
        };
        if !self.tables.iter().zip(is_used).all(is_explained) {
            return Err(Reason::UnknownJump);
        }
        Ok(resolved)
    }

    fn goto(&self, block: Block) -> Result<Option<Vec<Block>>, Reason> {
        let lines = self.listing.slice(&self.blocks.lines[block]);
        self.labels.targets(lines[lines.len() - 1].instruction.ip())
    }

    /// Whether a bounds check just before `block` allows for more entries than were found.
    fn exceeds(&self, block: Block, table: TableId) -> bool {
        let [.., compare, branch] = self.listing.slice(&(0..self.blocks.lines[block].start)) else {
            return false;
        };
        let entries = self.tables[table.0 as usize].targets.len() as u64;
        branch.instruction.mnemonic() == Mnemonic::Ja
            && compare.instruction.mnemonic() == Mnemonic::Cmp
            && compare.instruction.try_immediate(1).is_ok_and(|last| last >= entries)
    }

    fn targets(&self, table: TableId) -> Vec<Block> {
        let addresses = self.tables[table.0 as usize].targets.iter();
        let mut targets: Vec<_> =
            addresses.filter_map(|&a| self.blocks.at(self.listing, a)).collect();
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    fn table(&self, address: Address, kind: TableKind) -> Option<TableId> {
        let index = self.tables.binary_search_by_key(&address, |table| table.address).ok()?;
        (self.tables[index].kind == kind).then_some(TableId(index as u32))
    }

    fn jump_target(&self, block: Block, values: &Values) -> Value {
        match self.listing.slice(&self.blocks.lines[block]) {
            [.., Line { instruction, .. }] if instruction.is_jmp_near_indirect() => {
                self.operand(instruction, 0, values)
            }
            _ => Value::Other,
        }
    }

    fn after(&self, block: Block, mut values: Values) -> Values {
        for Line { instruction, effect, .. } in self.listing.slice(&self.blocks.lines[block]) {
            let result = self.result(instruction, &values);
            // The compiler may know that a callee keeps other registers, and use them afterwards.
            let returned =
                if is_call(instruction) { RegSet::of(Register::RAX) } else { RegSet::EMPTY };
            for register in ((effect.may_def | returned) & RegSet::GENERAL).registers() {
                values[register.number()] = result;
            }
        }
        values
    }

    fn result(&self, instruction: &Instruction, values: &Values) -> Value {
        let operand = |index: u32| self.operand(instruction, index, values);
        let (base, index) = (instruction.memory_base(), instruction.memory_index());
        match instruction.code() {
            Code::Lea_r64_m if base == Register::RIP => self
                .table(instruction.memory_displacement64(), TableKind::Relative)
                .map_or(Value::Other, Value::Table),
            Code::Lea_r64_m if index != Register::None => {
                sum(held(base, values), held(index, values))
            }
            Code::Add_r64_rm64 | Code::Add_rm64_r64 => sum(operand(0), operand(1)),
            Code::Mov_r64_rm64
            | Code::Mov_rm64_r64
            | Code::Mov_r32_rm32
            | Code::Movsxd_r64_rm32 => operand(1),
            Code::Cdqe => held(Register::RAX, values),
            _ => Value::Other,
        }
    }

    fn operand(&self, instruction: &Instruction, operand: u32, values: &Values) -> Value {
        if instruction.op_kind(operand) != OpKind::Memory {
            return register_operand(instruction, operand)
                .map_or(Value::Other, |r| held(r, values));
        }
        if TableKind::referred_to_by(instruction) == Some(TableKind::Absolute) {
            let table = self.table(instruction.memory_displacement64(), TableKind::Absolute);
            return table.map_or(Value::Other, Value::Target);
        }
        match [instruction.memory_base(), instruction.memory_index()].map(|r| held(r, values)) {
            [Value::Table(table), _] | [_, Value::Table(table)] => Value::Entry(table),
            _ => Value::Other,
        }
    }
}

fn held(register: Register, values: &Values) -> Value {
    if register.is_gpr() { values[register.full_register().number()] } else { Value::Other }
}

fn sum(left: Value, right: Value) -> Value {
    match (left, right) {
        (Value::Table(a), Value::Entry(b)) | (Value::Entry(a), Value::Table(b)) if a == b => {
            Value::Target(a)
        }
        _ => Value::Doubtful,
    }
}

impl Analysis for Switches<'_> {
    type Node = Block;
    type State = Values;

    fn priority(&self, block: Block) -> u32 {
        block.as_u32()
    }

    fn transfer(&self, block: Block, values: &Values) -> Vec<(Block, Values)> {
        let values = self.after(block, *values);
        let successors = match self.jump_target(block, &values) {
            Value::Target(table) => self.targets(table),
            _ if self.blocks.computed_jumps.binary_search(&block).is_ok() => {
                self.goto(block).ok().flatten().unwrap_or_default()
            }
            _ => self.blocks.cfg.ends[block].successors().collect(),
        };
        successors.into_iter().map(|next| (next, values)).collect()
    }

    fn join(&self, _: Block, values: &mut Values, incoming: Values) -> bool {
        let old = *values;
        for (value, other) in values.iter_mut().zip(incoming) {
            *value = match (*value, other) {
                _ if *value == other => other,
                (Value::Table(_) | Value::Other, Value::Table(_) | Value::Other) => Value::Other,
                _ => Value::Doubtful,
            };
        }
        *values != old
    }
}
