//! Points-to analysis of the whole program, by inclusion, in linear time.
//!
//! Pointers flow through derivations, phis, arguments and results. Memory is not followed: an object
//! whose address reaches it is shared, and every pointer that is loaded may point to all of those.
//!
//! 1. A flood backwards from the uses that leak finds the shared objects.
//! 2. A flood forwards gives each pointer its [`Origins`], which can grow only once for each bit.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::function::FunctionView;
use super::origins::Origins;
use super::provenance::{Derivation, Object, ObjectId, inputs};
use crate::code::{Callee, Exit, FunctionId, Op, Shape, Type, Value};

/// A pointer of some function, a global, or the result of a function.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Node(u32);
entity_impl!(Node);

#[derive(Clone, Copy, Default)]
enum Source {
    /// It has only what flows into it.
    #[default]
    None,
    /// An object, of this kind.
    Object(Origins),
    Unknown,
}

#[derive(Default)]
struct Flows {
    sources: PrimaryMap<Node, Source>,
    edges: Vec<(Node, Node)>,
    leaked: Vec<Node>,
    globals: FxHashMap<Shape, Node>,
}

/// The nodes of one function.
struct Nodes {
    values: SecondaryMap<Value, Option<Node>>,
    result: Node,
}

/// Gives each function its `origins`. Returns, for each, the parameters that it retains.
pub fn solve(functions: &mut [(FunctionId, FunctionView)]) -> Vec<Vec<bool>> {
    let mut flows = Flows::default();
    let nodes = Vec::from_iter(functions.iter().map(|(_, function)| flows.number(function)));
    let finals = functions.iter().zip(&nodes).filter(|it| it.0.1.linkage.is_final);
    let callees = finals.map(|((id, function), nodes)| (*id, (function, nodes))).collect();
    for ((_, function), nodes) in functions.iter().zip(&nodes) {
        flows.connect(function, nodes, &callees);
    }
    let leaks = flows.reaching(flows.leaked.clone());
    let results = nodes.iter().map(|it| it.result);
    let is_retained = flows.reaching(results.chain(flows.leaked.iter().copied()).collect());
    let origins = flows.origins(&leaks);

    let finish = |((_, function), nodes): (&mut (FunctionId, FunctionView), Nodes)| {
        for (value, node) in nodes.values.iter() {
            let found = node.map(|it| origins[it]).filter(|&it| it != Origins::default());
            function.origins[value] = found.unwrap_or(Origins::ANY);
        }
        let parameters = function.body.parameters.iter();
        parameters.map(|&it| nodes.values[it].is_some_and(|it| is_retained[it])).collect()
    };
    functions.iter_mut().zip(nodes).map(finish).collect()
}

impl Flows {
    fn number(&mut self, function: &FunctionView) -> Nodes {
        let mut values = SecondaryMap::new();
        for (value, _) in function.body.values.iter().filter(|it| it.1.ty == Type::Pointer) {
            values[value] = Some(self.sources.push(Source::None));
        }
        Nodes { values, result: self.sources.push(Source::None) }
    }

    /// What has no node, such as a pointer of another address space, may point anywhere.
    fn flow(&mut self, from: Option<Node>, to: Option<Node>) {
        match (from, to) {
            (Some(from), Some(to)) => self.edges.push((from, to)),
            (Some(from), None) => self.leaked.push(from),
            (None, Some(to)) => self.sources[to] = Source::Unknown,
            (None, None) => {}
        }
    }

    fn connect(
        &mut self,
        function: &FunctionView,
        nodes: &Nodes,
        callees: &FxHashMap<FunctionId, (&FunctionView, &Nodes)>,
    ) {
        let (body, own) = (&function.body, &nodes.values);
        for (value, definition) in &body.values {
            let mut result = None;
            if let Op::Call(call) = &definition.op
                && let Callee::Direct(id) = call.callee
                && let Some(&(callee, theirs)) = callees.get(&id)
            {
                for (&argument, &parameter) in call.arguments.iter().zip(&callee.body.parameters) {
                    self.flow(own[argument], theirs.values[parameter]);
                }
                result = Some(theirs.result);
            }
            let Some(node) = own[value] else { continue };
            self.leaked.extend(function.pointers[value].leaks.then_some(node));
            match result {
                Some(result) => self.edges.push((result, node)),
                None => self.derive(function, own, value, node),
            }
        }
        for code in body.blocks.values() {
            if let Exit::Return(Some(result)) = code.exit {
                self.flow(own[result], Some(nodes.result));
            }
        }
        self.leaked.extend((!function.linkage.is_closed).then_some(nodes.result));
    }

    fn derive(
        &mut self,
        function: &FunctionView,
        own: &SecondaryMap<Value, Option<Node>>,
        value: Value,
        node: Node,
    ) {
        let (pointer, op) = (&function.pointers[value], &function.body.values[value].op);
        if let Some(inputs) = inputs(&function.body, pointer, value) {
            return inputs.into_iter().for_each(|input| self.flow(own[input], Some(node)));
        }
        let source = match pointer.derivation {
            _ if matches!(op, Op::Constant(_) | Op::Undefined) => return,
            Derivation::Object(Object { id: ObjectId::Global(global), bytes, .. }) => {
                let kind =
                    if bytes.is_some() { Origins::GLOBAL } else { Origins::HEAP | Origins::GLOBAL };
                let Self { globals, sources, .. } = self;
                let object =
                    *globals.entry(global).or_insert_with(|| sources.push(Source::Object(kind)));
                return self.edges.push((object, node));
            }
            Derivation::Object(Object { id: ObjectId::Allocated(_), .. }) => {
                Source::Object(if let Op::Call(_) = op {
                    Origins::HEAP
                } else {
                    Origins::default()
                })
            }
            Derivation::Parameter | Derivation::Object(_) if function.linkage.is_closed => return,
            _ => Source::Unknown,
        };
        self.sources[node] = source;
    }

    /// The nodes that flow into any of these.
    fn reaching(&self, mut pending: Vec<Node>) -> SecondaryMap<Node, bool> {
        let earlier = Adjacent::new(self.edges.iter().map(|&(from, to)| (to, from)));
        let mut found = SecondaryMap::new();
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut found[node], true) {
                pending.extend(earlier.of(node));
            }
        }
        found
    }

    fn origins(&self, leaks: &SecondaryMap<Node, bool>) -> SecondaryMap<Node, Origins> {
        let (mut origins, mut pending) = (SecondaryMap::new(), Vec::new());
        let mut confined = (0..).map(Origins::confined);
        for (node, &source) in &self.sources {
            origins[node] = match source {
                Source::None => continue,
                Source::Object(kind) if leaks[node] => kind | Origins::SHARED,
                Source::Object(kind) => kind | confined.next().expect("it has no end"),
                Source::Unknown => Origins::SHARED | Origins::HEAP,
            };
            pending.push(node);
        }
        let later = Adjacent::new(self.edges.iter().copied());
        while let Some(node) = pending.pop() {
            for next in later.of(node) {
                let grown = origins[next] | origins[node];
                pending.extend(
                    (std::mem::replace(&mut origins[next], grown) != grown).then_some(next),
                );
            }
        }
        origins
    }
}

/// Edges, sorted by their first node.
struct Adjacent(Vec<(Node, Node)>);

impl Adjacent {
    fn new(edges: impl Iterator<Item = (Node, Node)>) -> Self {
        let mut edges = Vec::from_iter(edges);
        edges.sort_unstable_by_key(|edge| edge.0.index());
        Self(edges)
    }

    fn of(&self, node: Node) -> impl Iterator<Item = Node> {
        let first = self.0.partition_point(|edge| edge.0.index() < node.index());
        self.0[first..].iter().take_while(move |edge| edge.0 == node).map(|edge| edge.1)
    }
}
