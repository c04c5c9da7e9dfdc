//! All that a profile knows of its program. The order of fields and variants is the file format.

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Graph, Order};
use serde::{Deserialize, Serialize};

/// A function as compiled, with others inlined into it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FunctionId(u32);
entity_impl!(FunctionId, "f");

/// A function as written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RoutineId(u32);
entity_impl!(RoutineId, "r");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FileId(u32);
entity_impl!(FileId, "file");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LocationId(u32);
entity_impl!(LocationId, "l");

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Program {
    /// The executable's file name, for messages.
    pub name: String,
    /// Equal for two executables only if they captured the same code.
    pub identity: String,
    pub functions: PrimaryMap<FunctionId, Function>,
    pub sources: Sources,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Function {
    /// The symbol, mangled.
    pub name: String,
    /// Where it is declared.
    pub location: Option<LocationId>,
    /// No edge leads to its entry.
    #[serde(with = "edge_list")]
    pub graph: Graph,
    pub blocks: PrimaryMap<Block, Body>,
    /// Whether it can be entered other than by a call that names it: through a pointer, from a
    /// library, as a thread or as a signal handler.
    pub exposed: bool,
    /// Why it has no probes, if it has none.
    pub skipped: Option<String>,
}

/// What a block does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Body {
    /// One more than `calls`: call `n` is the last instruction of part `n`.
    pub parts: Vec<Part>,
    /// The calls that a path can follow. Calls into libraries are not among them.
    pub calls: Vec<Callee>,
    pub ending: Ending,
    /// Whether paths start afresh here, because of a call like `setjmp`, `fork` or `exec`. What
    /// ran before it must be counted once, however often it returns.
    pub is_barrier: bool,
    /// Where the instruction that ends the block stands.
    pub branch: Option<LocationId>,
    /// What taking each of the block's outgoing edges means, in their order.
    pub outcomes: Vec<Outcome>,
}

/// The instructions of a block between two calls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    pub instructions: u32,
    /// In order of execution, without immediate repeats.
    pub locations: Vec<LocationId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Callee {
    Direct(FunctionId),
    Indirect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    Branch,
    /// The block's last call branches: it returns, or takes the [`Outcome::Unwind`] edge.
    Invoke,
    Return,
    /// Another function takes over the frame, and returns in this one's stead.
    TailCall,
    /// It exits, throws or jumps away.
    NoReturn,
}

/// The sense of a compiled branch, which may be the reverse of the source's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// An unconditional jump, or a call's normal return.
    Always,
    True,
    False,
    Cases(Vec<i64>),
    Default,
    Unwind,
    /// A computed goto, or a jump out of inline assembly.
    Computed,
}

/// Call number `call` of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Site {
    pub block: Block,
    pub call: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sources {
    pub files: PrimaryMap<FileId, SourceFile>,
    pub routines: PrimaryMap<RoutineId, Routine>,
    pub locations: PrimaryMap<LocationId, Location>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceFile {
    /// Where the compiler ran.
    pub folder: String,
    /// As the compiler was given it: absolute, or relative to `folder`.
    pub name: String,
    /// The MD5 of the file as it was compiled, in lower-case hexadecimal.
    pub md5: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Routine {
    /// Mangled, where the compiler recorded a mangled name.
    pub name: String,
    pub file: FileId,
    pub line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Location {
    pub routine: RoutineId,
    pub file: FileId,
    pub line: u32,
    /// The call that this code was inlined at. It has a lower id.
    pub inlined_at: Option<LocationId>,
}

impl Function {
    pub fn sites(&self, block: Block) -> impl DoubleEndedIterator<Item = Site> + use<> {
        (0..self.blocks[block].calls.len()).map(move |call| Site { block, call })
    }

    pub fn callee(&self, site: Site) -> Callee {
        self.blocks[site.block].calls[site.call]
    }

    pub fn outcome(&self, edge: Edge) -> &Outcome {
        let source = self.graph.source(edge);
        let place = self.graph.outgoing(source).partition_point(|&other| other < edge);
        &self.blocks[source].outcomes[place]
    }

    /// Whether paths end at `edge` however few they are: it is a back edge, or meets a barrier.
    pub(crate) fn always_cuts(&self, order: &Order<Block>, edge: Edge) -> bool {
        let (source, target) = (self.graph.source(edge), self.graph.target(edge));
        order.is_back_edge(source, target) || self.blocks[target].is_barrier
    }

    /// Whether the two differ in nothing that a numbering reads.
    pub(crate) fn has_shape_of(&self, other: &Self) -> bool {
        let alike = |(a, b): (&Body, &Body)| {
            (&a.calls, a.ending, a.is_barrier) == (&b.calls, b.ending, b.is_barrier)
                && a.outcomes == b.outcomes
        };
        (&self.name, &self.graph, self.exposed) == (&other.name, &other.graph, other.exposed)
            && self.blocks.values().zip(other.blocks.values()).all(alike)
    }

    /// The call whose exceptions take `edge`, if a path can follow that call.
    pub fn unwinding_site(&self, edge: Edge) -> Option<Site> {
        let block = self.graph.source(edge);
        let unwinds =
            self.blocks[block].ending == Ending::Invoke && *self.outcome(edge) == Outcome::Unwind;
        self.sites(block).next_back().filter(|_| unwinds)
    }
}

impl Program {
    /// Checks all that the rest of the crate takes for granted, and names what does not hold.
    pub fn validate(&self) -> Result<(), &'static str> {
        self.sources.validate()?;
        for function in self.functions.values() {
            let graph = &function.graph;
            require(function.blocks.len() == graph.node_count(), "a function lacks blocks")?;
            require(graph.incoming(graph.entry()).is_empty(), "an edge leads to an entry")?;
            self.sources.validate_locations(&function.location)?;
            for (block, body) in &function.blocks {
                self.validate_body(body, graph.outgoing(block).len())?;
            }
        }
        Ok(())
    }

    fn validate_body(&self, body: &Body, successors: usize) -> Result<(), &'static str> {
        require(body.parts.len() == body.calls.len() + 1, "a block's parts and calls differ")?;
        require(body.outcomes.len() == successors, "a block's outcomes and edges differ")?;
        let branches = matches!(body.ending, Ending::Branch | Ending::Invoke);
        require(branches == (successors > 0), "a block's ending and edges differ")?;
        for &callee in &body.calls {
            if let Callee::Direct(callee) = callee {
                let profiled = self.functions.get(callee).is_some_and(|f| f.skipped.is_none());
                require(profiled, "a call names an unknown function")?;
            }
        }
        let locations = body.parts.iter().flat_map(|part| &part.locations);
        self.sources.validate_locations(locations.chain(&body.branch))
    }
}

impl Sources {
    fn validate(&self) -> Result<(), &'static str> {
        for routine in self.routines.values() {
            require(self.files.is_valid(routine.file), "a function names an unknown file")?;
        }
        for (id, location) in &self.locations {
            require(self.files.is_valid(location.file), "a line names an unknown file")?;
            require(self.routines.is_valid(location.routine), "a line names an unknown function")?;
            require(location.inlined_at < Some(id), "inlined calls form a cycle")?;
        }
        Ok(())
    }

    fn validate_locations<'a>(
        &self,
        locations: impl IntoIterator<Item = &'a LocationId>,
    ) -> Result<(), &'static str> {
        let known = locations.into_iter().all(|&location| self.locations.is_valid(location));
        require(known, "code names an unknown line")
    }
}

fn require(holds: bool, problem: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(problem) }
}

/// Stores a graph as each block's number of outgoing edges, and then its edges in order.
mod edge_list {
    use serde::de::Error;
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(graph: &Graph, serializer: S) -> Result<S::Ok, S::Error> {
        let degrees: Vec<_> = graph.blocks().map(|block| graph.outgoing(block).len()).collect();
        let ends = |edge| (graph.source(edge).index(), graph.target(edge).index());
        (degrees, graph.edges().map(ends).collect::<Vec<_>>()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Graph, D::Error> {
        let (degrees, edges) = <(Vec<usize>, Vec<(usize, usize)>)>::deserialize(deserializer)?;
        let blocks = degrees.len();
        if blocks == 0 || edges.iter().any(|&(source, target)| source.max(target) >= blocks) {
            return Err(D::Error::custom("an edge leaves its graph"));
        }
        let graph = Graph::new(blocks, edges);
        let agrees = graph.blocks().map(|block| graph.outgoing(block).len()).eq(degrees);
        if agrees { Ok(graph) } else { Err(D::Error::custom("a graph lacks edges")) }
    }
}
