//! Computes a patch's carriers beside a run, and checks each against the result that it replaces.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::Edge;

use super::interpreter::{bits, evaluate, truncate};
use crate::code::*;
use crate::edit::{Carrier, CarrierId, Formula, Patch};

type Values = SecondaryMap<Value, u64>;

#[derive(Default)]
pub struct Memory {
    /// What it holds, over and over, until it is written.
    pub initial: Vec<u64>,
    pub written: BTreeMap<u64, u64>,
}

impl Memory {
    pub fn read(&self, address: u64) -> u64 {
        let initial = self.initial[address as usize % self.initial.len()];
        self.written.get(&address).copied().unwrap_or(initial)
    }
}

pub struct Carriers<'a> {
    body: &'a Body,
    patch: &'a Patch,
    /// None for poison, and before a carrier is made.
    held: SecondaryMap<CarrierId, Option<u64>>,
}

impl<'a> Carriers<'a> {
    pub fn new(body: &'a Body, patch: &'a Patch) -> Self {
        Self { body, patch, held: SecondaryMap::new() }
    }

    fn get(&self, id: CarrierId, values: &Values) -> Option<u64> {
        match self.patch.carriers[id].0 {
            Carrier::Existing(value) => Some(values[value]),
            Carrier::Constant(constant) => Some(constant),
            _ => self.held[id],
        }
    }

    pub fn after(&mut self, value: Value, values: &Values, memory: &Memory) {
        let (patch, op) = (self.patch, &self.body.values[value].op);
        for (id, (carrier, _)) in &patch.carriers {
            if let (&Carrier::Select(select, sides), &Op::Select { condition, .. }) = (carrier, op)
                && select == value
            {
                self.held[id] = self.get(sides[usize::from(values[condition] == 0)], values);
            }
        }
        for guard in patch.guards.iter().filter(|guard| guard.store == value) {
            let Op::Store(access, _) = op else { panic!() };
            let first = self
                .compute(&guard.base, values, memory)
                .unwrap()
                .wrapping_add_signed(guard.offset);
            for &id in &guard.carriers {
                let Carrier::Guarded(before, load) = &patch.carriers[id].0 else { panic!() };
                self.held[id] = match values[access.address].wrapping_sub(first) < guard.bytes {
                    true => self.compute(load, values, memory),
                    false => self.get(*before, values),
                };
            }
        }
        for &(_, id) in patch.reused.iter().filter(|it| it.0 == value) {
            assert_eq!(
                self.get(id, values),
                Some(values[value]),
                "{value} from {id} in {patch:#?}"
            );
        }
    }

    /// Comes before the function's own phis move.
    pub fn cross(&mut self, edge: Edge, values: &Values, memory: &Memory) {
        for (id, (carrier, _)) in &self.patch.carriers {
            if let Carrier::Computed(place, formula) = carrier
                && *place == edge
            {
                self.held[id] = self.compute(formula, values, memory);
            }
        }
        let moved = |(id, (carrier, _)): (CarrierId, &(Carrier, Value))| {
            let Carrier::Phi(_, inputs) = carrier else { return None };
            Some((id, self.get(inputs.iter().find(|it| it.0 == edge)?.1, values)))
        };
        let moves: Vec<_> = self.patch.carriers.iter().filter_map(moved).collect();
        moves.into_iter().for_each(|(id, value)| self.held[id] = value);
    }

    fn compute(&self, formula: &Formula, values: &Values, memory: &Memory) -> Option<u64> {
        let part = |part| self.compute(part, values, memory);
        match formula {
            Formula::Value(value) => Some(values[*value]),
            Formula::Sum { bits, constant, parts } => {
                let mut sum = *constant;
                for (formula, factor) in parts {
                    sum = sum.wrapping_add(part(formula)?.wrapping_mul(*factor));
                }
                Some(truncate(sum, *bits))
            }
            Formula::Address(parts) => Some(part(&parts[0])?.wrapping_add(part(&parts[1])?)),
            Formula::Apply(like, operands) => {
                evaluate(self.body, *like, &operands.iter().map(part).collect::<Option<Vec<_>>>()?)
            }
            Formula::Load(like, address) => {
                Some(truncate(memory.read(part(address)?), bits(self.body, *like)))
            }
        }
    }
}
