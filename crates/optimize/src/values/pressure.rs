//! Whether a block has a register to spare. A load traded for a spill is no gain.

use cranelift_entity::SecondaryMap;
use laneway_flow::Block;

use crate::code::{Body, Op, Type, Value};
use crate::profile::Flow;

/// Of the general and the vector registers: the stack pointer, and two for short-lived results.
const RESERVED_REGISTERS: [u32; 2] = [3, 2];

/// Those that the System V ABI has a callee keep.
const REGISTERS_ACROSS_CALLS: [u32; 2] = [6, 0];

/// A value whose uses run this much less often than a block is spilled around it cheaply.
const MUCH_COLDER: f64 = 4.0;

#[derive(Clone)]
pub struct Pressure {
    /// For each class of register, how many are free throughout the block.
    spare: SecondaryMap<Block, [u32; 2]>,
}

fn class(ty: Type) -> usize {
    usize::from(ty == Type::Other)
}

impl Pressure {
    pub fn new(body: &Body, flow: &Flow) -> Self {
        let (mut entering, mut leaving) =
            (SecondaryMap::<Block, [u32; 2]>::new(), SecondaryMap::<Block, [u32; 2]>::new());
        let (mut entered, mut left) = (
            SecondaryMap::<Block, Option<Value>>::new(),
            SecondaryMap::<Block, Option<Value>>::new(),
        );
        for (value, uses) in uses(body).iter() {
            let definition = &body.values[value];
            let hottest = uses.iter().map(|it| flow.blocks[it.0]).fold(0.0, f64::max);
            let counts = |block| u32::from(hottest * MUCH_COLDER >= flow.blocks[block]);
            let is_phi = matches!(definition.op, Op::Phi(_));
            let mut pending = uses.clone();
            while let Some((block, at_end)) = pending.pop() {
                if at_end && left[block].replace(value) != Some(value) {
                    leaving[block][class(definition.ty)] += counts(block);
                }
                let is_home = definition.block == Some(block);
                if (is_phi || !is_home) && entered[block].replace(value) != Some(value) {
                    entering[block][class(definition.ty)] += counts(block);
                    let before = body.graph.incoming(block).iter().filter(|_| !is_home);
                    let before = before.filter(|&&edge| flow.edges[edge] > 0.0);
                    pending.extend(before.map(|&edge| (body.graph.source(edge), true)));
                }
            }
        }
        let mut spare = SecondaryMap::new();
        for (block, code) in &body.blocks {
            let calls = code.instructions.iter().any(|&it| body.values[it].traits.calls);
            spare[block] = [0, 1].map(|class| match calls {
                true => REGISTERS_ACROSS_CALLS[class].saturating_sub(leaving[block][class]),
                false => body.registers[class]
                    .saturating_sub(RESERVED_REGISTERS[class])
                    .saturating_sub(entering[block][class].max(leaving[block][class])),
            });
        }
        Self { spare }
    }

    pub fn has_room(&self, block: Block, ty: Type) -> bool {
        self.spare[block][class(ty)] > 0
    }

    pub fn take(&mut self, block: Block, ty: Type) {
        let spare = &mut self.spare[block][class(ty)];
        *spare = spare.saturating_sub(1);
    }
}

/// The blocks that use each value which needs a register, and whether they do so at their end.
fn uses(body: &Body) -> SecondaryMap<Value, Vec<(Block, bool)>> {
    let mut uses: SecondaryMap<Value, Vec<(Block, bool)>> = SecondaryMap::new();
    let mut note = |mut value: Value, place| {
        while let Op::Offset { base, .. } = body.values[value].op {
            value = base;
        }
        let definition = &body.values[value];
        // Stack slots are opaque and free: their addresses take no register.
        let is_computed = definition.block.is_some()
            && (definition.size > 0 || !matches!(definition.op, Op::Opaque));
        if is_computed || body.parameters.contains(&value) {
            uses[value].push(place);
        }
    };
    for (block, code) in &body.blocks {
        code.exit.selector().into_iter().for_each(|value| note(value, (block, false)));
        for &value in &code.instructions {
            if let Op::Phi(inputs) = &body.values[value].op {
                inputs.iter().for_each(|it| note(it.1, (body.graph.source(it.0), true)));
            }
            body.values[value].op.operands().into_iter().for_each(|it| note(it, (block, false)));
        }
    }
    uses
}
