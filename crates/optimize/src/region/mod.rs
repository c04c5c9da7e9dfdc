//! A function and some of its callees as one graph: the part of the supergraph that a plan spans.
//!
//! Each chosen call gets an *instance* of its callee, with a call edge into it and return edges out
//! of it. Parameters and results become phis. No two calls share an instance, so every path is
//! valid, and the planners and analyses of one function work across calls unchanged.

mod outline;
mod trails;
mod unfold;

use std::collections::BTreeSet;
use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Graph};
use rustc_hash::FxHashMap;

use self::outline::Outline;
pub(crate) use self::outline::{Role, call_size};
pub(crate) use self::trails::Crossings;
use crate::code::*;
use crate::cost::CostModel;
use crate::profile::{Flow, ProfileStore};

/// The blocks of the calls that lead from a function down to one of its callees.
pub type Chain = Vec<Block>;

/// After LLVM's inlining, a correlation seldom spans more calls than this.
pub(crate) const DEEPEST_CHAIN: usize = 3;

/// No clone is smaller than this, so a call that runs less often than its price cannot pay.
pub(crate) const SMALLEST_CLONE: u64 = 4;

/// What an edge of a region crosses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Boundary {
    #[default]
    None,
    Call,
    Return,
}

impl Boundary {
    pub fn is_some(self) -> bool {
        self != Self::None
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceId(u32);
entity_impl!(InstanceId, "i");

/// One function's place in a region. Instance 0 is the root.
pub struct Instance<'a> {
    pub function: FunctionId,
    pub code: &'a dyn Code,
    pub chain: Chain,
    pub parent: Option<InstanceId>,
    pub children: FxHashMap<Block, InstanceId>,
    pub outline: Outline,
    /// The function's own flow, scaled to the runs of this call.
    pub flow: Flow,
    /// The share of the function's runs that are this instance's.
    pub share: f64,
    /// The region's block for each of the function's.
    pub blocks: SecondaryMap<Block, Option<Block>>,
    /// Its blocks and those of the instances below it.
    span: Range<Block>,
    first_value: usize,
    returning: SecondaryMap<Block, bool>,
}

/// The block of a function that a block of the region stands for.
#[derive(Clone, Copy)]
pub struct Origin {
    pub instance: InstanceId,
    pub block: Block,
    /// Instead, it stands for whatever the block's callee did before it threw.
    pub is_unwinding: bool,
}

pub struct Region<'a> {
    program: &'a dyn Program,
    pub instances: PrimaryMap<InstanceId, Instance<'a>>,
    pub origins: PrimaryMap<Block, Origin>,
    pub boundaries: SecondaryMap<Edge, Boundary>,
    pub flow: Flow,
    body: Body,
}

impl Code for Region<'_> {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool {
        let (Op::Load(Access { address, .. }) | Op::Store(Access { address, .. }, _)) =
            self.body.values[access].op
        else {
            return true;
        };
        let (Some(writing), Some((id, own))) = (self.origin_of(writer), self.origin_of(access))
        else {
            return true;
        };
        let accessing = &self.instances[id];
        let ask = |writer| accessing.code.may_clobber(writer, own, distance);
        // A back edge in a caller leads to another run of a callee, where its own rules do not hold.
        let is_same_run = distance == Distance::Near || accessing.parent.is_none();
        match self.seen_from(id, writing).filter(|_| is_same_run) {
            Some(writer) if writing.0 == id => ask(writer),
            call => {
                call.is_none_or(ask)
                    && self.may_write_anywhere(writing, Some(address), Some(access))
            }
        }
    }

    /// Asks in the object's own function: about the writer, or about the call that encloses it.
    fn may_write(&self, writer: Value, place: Place) -> bool {
        let Some(writing) = self.origin_of(writer) else { return true };
        let in_own_function = |(id, object): (InstanceId, Value)| {
            let like = place.like.and_then(|it| self.origin_of(it)).filter(|it| it.0 == id);
            let place = Place { object: Some(object), like: like.map(|it| it.1), ..place };
            self.seen_from(id, writing)
                .is_none_or(|it| self.instances[id].code.may_write(it, place))
        };
        place.object.and_then(|it| self.origin_of(it)).is_none_or(in_own_function)
            && self.may_write_anywhere(writing, place.object, place.like)
    }

    /// Stores are moved within one function.
    fn may_read(&self, _: Value, _: Value) -> bool {
        true
    }

    /// So are pure calls.
    fn may_affect(&self, _: Value, _: Value, _: &[Option<Value>]) -> bool {
        true
    }

    fn may_free(&self, instruction: Value, pointer: Value) -> bool {
        match (self.origin_of(instruction), self.origin_of(pointer)) {
            (Some((id, own)), Some((other, pointer))) if id == other => {
                self.instances[id].code.may_free(own, pointer)
            }
            _ => self.body.values[instruction].may_free(),
        }
    }

    fn readable_bytes(&self, pointer: Value) -> u64 {
        self.origin_of(pointer).map_or(0, |(id, own)| self.instances[id].code.readable_bytes(own))
    }

    fn symbol(&self, symbol: Value) -> Option<&Symbol> {
        self.origin_of(symbol).and_then(|(id, own)| self.instances[id].code.symbol(own))
    }
}

impl Region<'_> {
    /// The instruction of `outer` that is `inner`, or that calls it. What is known of a call leaves
    /// out the code that cannot return.
    fn seen_from(&self, outer: InstanceId, inner: (InstanceId, Value)) -> Option<Value> {
        let enclosing = |&(id, value): &(InstanceId, Value)| {
            let instance = &self.instances[id];
            let block = instance.code.body().values[value].block?;
            instance.returning[block].then_some((instance.parent?, self.call_of(id)?.result))
        };
        std::iter::successors(Some(inner), enclosing).find(|it| it.0 == outer).map(|it| it.1)
    }

    fn may_write_anywhere(
        &self,
        writer: (InstanceId, Value),
        object: Option<Value>,
        like: Option<Value>,
    ) -> bool {
        let locate = |(id, own): (InstanceId, Value)| (self.instances[id].function, own);
        let find = |value: Option<Value>| self.origin_of(value?).map(locate);
        self.program.may_write(locate(writer), find(object), find(like))
    }
}

impl<'a> Region<'a> {
    /// Unfolds `root` along `chains`, as far as the callees allow. `model` trims the callees.
    pub fn new(
        program: &'a dyn Program,
        profile: &ProfileStore,
        root: FunctionId,
        chains: &BTreeSet<Chain>,
        model: &dyn CostModel,
    ) -> Option<Self> {
        let code = program.function(root)?;
        let flow = profile.of(root).flow.clone();
        let mut numbering = Numbering {
            program,
            profile,
            chains,
            model,
            instances: PrimaryMap::new(),
            origins: PrimaryMap::new(),
            values: 0,
        };
        numbering.place(root, code, None, Chain::new(), Outline::whole(code.body()), (flow, 1.0));
        let Numbering { instances, origins, .. } = numbering;

        let links = links(&instances, &origins);
        let graph = Graph::new(
            origins.len(),
            links.iter().map(|link| (link.from.index(), link.to.index())),
        );
        let (mut boundaries, mut flow) = (SecondaryMap::new(), Flow::default());
        for (edge, link) in graph.edges().zip(&links) {
            (boundaries[edge], flow.edges[edge]) = (link.boundary, link.runs);
            flow.blocks[link.to] += link.runs;
        }
        flow.blocks[graph.entry()] = instances[InstanceId(0)].flow.blocks[graph.entry()];
        let body = unfold::body(&instances, &origins, graph);
        Some(Self { program, instances, origins, boundaries, flow, body })
    }

    /// The instance and the value of its function that a value of the region stands for. None for
    /// the outcome of starting over or of unwinding, which no function has.
    pub fn origin_of(&self, value: Value) -> Option<(InstanceId, Value)> {
        let instances = self.instances.values().as_slice();
        let index = instances.partition_point(|instance| instance.first_value <= value.index()) - 1;
        let own = Value::new(value.index() - instances[index].first_value);
        instances[index].code.body().values.is_valid(own).then_some((InstanceId::new(index), own))
    }

    /// The blocks of the instance that `edge` calls, if it is a call edge.
    pub fn entered_by(&self, edge: Edge) -> Option<Range<Block>> {
        let instance = self.origins[self.body.graph.target(edge)].instance;
        (self.boundaries[edge] == Boundary::Call).then(|| self.instances[instance].span.clone())
    }

    /// The instance that `edge` enters or leaves, if it does.
    pub fn crossed_by(&self, edge: Edge) -> Option<InstanceId> {
        match self.boundaries[edge] {
            Boundary::None => None,
            Boundary::Call => Some(self.origins[self.body.graph.target(edge)].instance),
            Boundary::Return => Some(self.origins[self.body.graph.source(edge)].instance),
        }
    }

    /// The call of an instance other than the root.
    pub fn call_of(&self, id: InstanceId) -> Option<&SplittableCall> {
        let instance = &self.instances[id];
        self.instances[instance.parent?].code.body().blocks[*instance.chain.last()?].call.as_ref()
    }

    /// Whether the instance runs within another of the same function.
    pub fn is_recursive(&self, id: InstanceId) -> bool {
        let mut above =
            std::iter::successors(self.instances[id].parent, |&it| self.instances[it].parent);
        above.any(|it| self.instances[it].function == self.instances[id].function)
    }
}

impl Instance<'_> {
    pub fn block(&self, block: Block) -> Block {
        self.blocks[block].expect("the outline has the block")
    }

    pub fn value(&self, value: Value) -> Value {
        Value::new(self.first_value + value.index())
    }

    pub fn runs(&self) -> f64 {
        self.flow.blocks[Block::new(0)]
    }

    /// The instructions of one call to it.
    pub fn call_size(&self) -> u32 {
        call_size(self.code.body())
    }
}

/// Numbers the blocks and values of the instances, depth first.
struct Numbering<'a, 'b> {
    program: &'a dyn Program,
    profile: &'b ProfileStore,
    chains: &'b BTreeSet<Chain>,
    model: &'b dyn CostModel,
    instances: PrimaryMap<InstanceId, Instance<'a>>,
    origins: PrimaryMap<Block, Origin>,
    values: usize,
}

impl<'a> Numbering<'a, '_> {
    fn place(
        &mut self,
        function: FunctionId,
        code: &'a dyn Code,
        parent: Option<InstanceId>,
        chain: Chain,
        outline: Outline,
        (flow, share): (Flow, f64),
    ) -> InstanceId {
        let (id, body, first) = (self.instances.next_key(), code.body(), self.origins.next_key());
        let mut blocks = SecondaryMap::new();
        for block in body.graph.blocks().filter(|&block| outline.roles[block] != Role::Absent) {
            blocks[block] =
                Some(self.origins.push(Origin { instance: id, block, is_unwinding: false }));
        }
        let (children, span, first_value) = (FxHashMap::default(), first..first, self.values);
        self.values += body.values.len();
        self.instances.push(Instance {
            function,
            code,
            chain,
            parent,
            children,
            outline,
            flow,
            share,
            blocks,
            span,
            first_value,
            returning: body.returning_blocks(),
        });
        for block in body.graph.blocks() {
            if let Some(child) = self.place_callee(id, block) {
                self.instances[id].children.insert(block, child);
                if body.graph.outgoing(block).len() > 1 {
                    self.origins.push(Origin { instance: id, block, is_unwinding: true });
                }
            }
        }
        self.instances[id].span.end = self.origins.next_key();
        id
    }

    fn place_callee(&mut self, caller: InstanceId, block: Block) -> Option<InstanceId> {
        let instance = &self.instances[caller];
        let call = instance.code.body().blocks[block].call.as_ref()?;
        let chain = [&instance.chain[..], &[block]].concat();
        if instance.outline.roles[block] != Role::Kept || !self.chains.contains(&chain) {
            return None;
        }
        let code = self
            .program
            .function(call.callee)
            .filter(|it| it.body().cloning != Cloning::Forbidden)?;
        let mut flow = self.profile.of(call.callee).flow.clone();
        let share = (instance.flow.blocks[block] / flow.blocks[Block::new(0)].max(1.0)).min(1.0);
        flow.blocks.values_mut().chain(flow.edges.values_mut()).for_each(|runs| *runs *= share);
        let outline = Outline::of_callee(code.body(), &flow, self.model)?;
        Some(self.place(call.callee, code, Some(caller), chain, outline, (flow, share)))
    }
}

struct Link {
    from: Block,
    to: Block,
    boundary: Boundary,
    runs: f64,
}

/// The region's edges. Those of a block keep the order that they have in its function.
fn links(
    instances: &PrimaryMap<InstanceId, Instance<'_>>,
    origins: &PrimaryMap<Block, Origin>,
) -> Vec<Link> {
    let mut links = Vec::new();
    for (from, origin) in origins {
        let (instance, block) = (&instances[origin.instance], origin.block);
        let body = instance.code.body();
        let mut link = |to, boundary, runs| links.push(Link { from, to, boundary, runs });
        let leaves = instance.outline.roles[block] == Role::StartsOver
            || matches!(body.blocks[block].exit, Exit::Return(_));
        if let (true, Some(parent), Some(&site)) = (leaves, instance.parent, instance.chain.last())
        {
            let caller = instances[parent].code.body();
            let call = caller.blocks[site].call.as_ref().expect("an instance has a call");
            let kept =
                |&&edge: &&Edge| instance.outline.roles[body.graph.source(edge)] == Role::Kept;
            let runs = match body.graph.incoming(block) {
                [] => instance.runs(),
                incoming => {
                    incoming.iter().filter(kept).map(|&edge| instance.flow.edges[edge]).sum()
                }
            };
            link(
                instances[parent].block(caller.graph.target(call.returns)),
                Boundary::Return,
                runs,
            );
            continue;
        }
        for &edge in body.graph.outgoing(block) {
            let (target, runs) =
                (instance.block(body.graph.target(edge)), instance.flow.edges[edge]);
            match (
                instance.children.get(&block).map(|&child| &instances[child]),
                body.call_before(edge),
            ) {
                (None, _) => link(target, Boundary::None, runs),
                (Some(_), Some(_)) if origin.is_unwinding => {}
                (Some(callee), Some(_)) => link(callee.span.start, Boundary::Call, callee.runs()),
                (Some(_), None) if origin.is_unwinding => link(target, Boundary::None, runs),
                // The block for unwinding comes right after the callee's.
                (Some(callee), None) => link(callee.span.end, Boundary::None, runs),
            }
        }
    }
    links
}
