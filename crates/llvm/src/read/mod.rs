//! Describes a module to the planners.

mod lower;

use std::cell::RefCell;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::rc::Rc;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Graph};
use laneway_optimize::code::{Body, Distance, FunctionId, Op, Place, Value};
use laneway_optimize::values::Patch;
use laneway_optimize::{Code, Flow, Program};
use llvm_sys::core::LLVMCountBasicBlocks;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use self::lower::{Lowering, Names};
use crate::{Function, Module, Patches};

unsafe extern "C" {
    fn laneway_aliasing_new(module: LLVMModuleRef) -> *mut c_void;
    fn laneway_aliasing_free(aliasing: *mut c_void);
    fn laneway_may_clobber(
        aliasing: *mut c_void,
        writer: LLVMValueRef,
        access: LLVMValueRef,
    ) -> bool;
    fn laneway_may_ever_clobber(
        aliasing: *mut c_void,
        writer: LLVMValueRef,
        access: LLVMValueRef,
        same_call: bool,
    ) -> bool;
    fn laneway_may_write(
        aliasing: *mut c_void,
        writer: LLVMValueRef,
        object: LLVMValueRef,
        end: u32,
        like: LLVMValueRef,
    ) -> bool;
    fn laneway_readable_bytes(aliasing: *mut c_void, pointer: LLVMValueRef) -> u64;
    fn laneway_calls_returns_twice(function: LLVMValueRef) -> bool;
    fn laneway_forbids_optimizing(function: LLVMValueRef) -> bool;
    fn laneway_was_entered(function: LLVMValueRef) -> bool;
    fn laneway_estimate_flow(
        function: LLVMValueRef,
        edges: *const [LLVMBasicBlockRef; 2],
        edge_count: usize,
        runs: *mut f64,
    ) -> f64;
}

/// Our passes are about linear, but each change has LLVM's go over the function again, and some of
/// those are quadratic.
const MOST_BLOCKS: u32 = 15_000;

/// Why a function must stay as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Untouchable {
    /// The edge from `longjmp` is not in its graph.
    #[error("calls setjmp or another function that returns twice")]
    ReturnsTwice,
    #[error("has fast-math arithmetic, whose results any change could alter")]
    FastMath,
    #[error("is marked optnone or naked")]
    Marked,
    #[error("has more than {MOST_BLOCKS} blocks")]
    TooLong,
}

impl Function<'_> {
    pub fn untouchable(&self) -> Option<Untouchable> {
        // SAFETY: the function is live.
        unsafe {
            (laneway_calls_returns_twice(self.raw()).then_some(Untouchable::ReturnsTwice))
                .or(self.is_frozen().then_some(Untouchable::FastMath))
                .or(laneway_forbids_optimizing(self.raw()).then_some(Untouchable::Marked))
                .or((LLVMCountBasicBlocks(self.raw()) > MOST_BLOCKS)
                    .then_some(Untouchable::TooLong))
        }
    }

    /// Whether it ran in training.
    pub fn was_entered(&self) -> bool {
        // SAFETY: the function is live.
        unsafe { laneway_was_entered(self.raw()) }
    }

    /// The counts that LLVM derives from the function's entry count and branch weights.
    pub fn estimated_flow(&self, graph: &Graph) -> Flow {
        let blocks = self.blocks();
        let ends = |edge| [blocks[graph.source(edge)], blocks[graph.target(edge)]];
        let edges: Vec<_> = graph.edges().map(ends).collect();
        let (mut flow, mut runs) = (Flow::default(), vec![0.0; edges.len()]);
        // SAFETY: `runs` has room for a count for each edge.
        flow.blocks[Block::from_u32(0)] = unsafe {
            laneway_estimate_flow(self.raw(), edges.as_ptr(), edges.len(), runs.as_mut_ptr())
        };
        for (edge, runs) in graph.edges().zip(runs) {
            flow.edges[edge] = runs;
            flow.blocks[graph.target(edge)] += runs;
        }
        flow
    }
}

/// LLVM's alias analysis of a module that does not change meanwhile.
struct Aliasing(*mut c_void);

impl Drop for Aliasing {
    fn drop(&mut self) {
        // SAFETY: nothing uses the analysis any more.
        unsafe { laneway_aliasing_free(self.0) }
    }
}

/// A module as the planners see it. A function's id is its place in [`Module::functions`].
pub struct ProgramCode<'module> {
    functions: PrimaryMap<FunctionId, Option<FunctionCode>>,
    size: u64,
    module: PhantomData<&'module Module>,
}

struct FunctionCode {
    aliasing: Rc<Aliasing>,
    body: Body,
    handles: PrimaryMap<Value, LLVMValueRef>,
    clobbers: RefCell<FxHashMap<(Value, Value, Distance), bool>>,
    writes: RefCell<FxHashMap<(Value, Place), bool>>,
}

impl<'module> ProgramCode<'module> {
    /// Keeps the functions that are `wanted` and not [`Untouchable`].
    pub fn new(module: &'module Module, wanted: impl Fn(FunctionId) -> bool) -> Self {
        let handles: PrimaryMap<FunctionId, _> = module.functions().into_iter().collect();
        let ids = handles.iter().map(|(id, function)| (function.raw(), id)).collect();
        let mut names = Names { functions: ids, shapes: FxHashMap::default() };
        // SAFETY: the module outlives the analysis, and is valid.
        let aliasing = Rc::new(Aliasing(unsafe { laneway_aliasing_new(module.raw()) }));
        let mut program = Self { functions: PrimaryMap::new(), size: 0, module: PhantomData };
        for (id, &function) in &handles {
            // SAFETY: the same.
            let (body, handles) = unsafe { Lowering::run(function, &mut names) };
            program.size += body.size();
            let code = FunctionCode {
                aliasing: aliasing.clone(),
                body,
                handles,
                clobbers: RefCell::default(),
                writes: RefCell::default(),
            };
            program
                .functions
                .push((wanted(id) && function.untouchable().is_none()).then_some(code));
        }
        program
    }

    /// Gathers the patches that `plan` makes for the functions that were kept.
    pub fn patches(&self, plan: impl FnMut(FunctionId, &dyn Code) -> Option<Patch>) -> Patches {
        Patches(self.plan_each(plan))
    }

    /// What `plan` makes of each function that was kept, with the LLVM values that it may name.
    pub(crate) fn plan_each<T>(
        &self,
        mut plan: impl FnMut(FunctionId, &dyn Code) -> Option<T>,
    ) -> Vec<(T, PrimaryMap<Value, LLVMValueRef>)> {
        let kept = self.functions.iter().filter_map(|(id, code)| Some((id, code.as_ref()?)));
        kept.filter_map(|(id, code)| Some((plan(id, code)?, code.handles.clone()))).collect()
    }

    /// The functions that were kept.
    pub fn ids(&self) -> Vec<FunctionId> {
        self.functions.keys().filter(|&id| self.functions[id].is_some()).collect()
    }

    /// An estimate of the machine instructions in all functions, kept or not.
    pub fn size(&self) -> u64 {
        self.size
    }
}

impl FunctionCode {
    fn writer(&self, writer: Value) -> LLVMValueRef {
        assert!(self.body.values[writer].block.is_some(), "{writer} is no instruction");
        self.handles[writer]
    }

    fn access(&self, access: Value) -> LLVMValueRef {
        assert!(matches!(self.body.values[access].op, Op::Load(_) | Op::Store(..)));
        self.handles[access]
    }
}

impl Program for ProgramCode<'_> {
    fn function(&self, id: FunctionId) -> Option<&dyn Code> {
        Some(self.functions[id].as_ref()?)
    }

    fn may_clobber(&self, writer: (FunctionId, Value), access: (FunctionId, Value)) -> bool {
        let (Some(writing), Some(accessing)) =
            (&self.functions[writer.0], &self.functions[access.0])
        else {
            return true;
        };
        let (writer, access) = (writing.writer(writer.1), accessing.access(access.1));
        // SAFETY: `writer` is an instruction, and `access` a load or a store.
        unsafe { laneway_may_ever_clobber(writing.aliasing.0, writer, access, false) }
    }
}

impl Code for FunctionCode {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool {
        *self.clobbers.borrow_mut().entry((writer, access, distance)).or_insert_with(|| {
            let (aliasing, writer, access) =
                (self.aliasing.0, self.writer(writer), self.access(access));
            // SAFETY: `writer` is an instruction, and `access` a load or a store.
            match distance {
                Distance::Near => unsafe { laneway_may_clobber(aliasing, writer, access) },
                Distance::Far => unsafe {
                    laneway_may_ever_clobber(aliasing, writer, access, true)
                },
            }
        })
    }

    fn may_write(&self, writer: Value, place: Place) -> bool {
        *self.writes.borrow_mut().entry((writer, place)).or_insert_with(|| {
            let object = place.object.map_or(std::ptr::null_mut(), |it| self.handles[it]);
            let like = place.like.map_or(std::ptr::null_mut(), |it| self.access(it));
            let end = place.end.unwrap_or(0);
            // SAFETY: `writer` is an instruction, and the others are null or of its function.
            unsafe { laneway_may_write(self.aliasing.0, self.writer(writer), object, end, like) }
        })
    }

    fn readable_bytes(&self, pointer: Value) -> u64 {
        // SAFETY: the value is live.
        unsafe { laneway_readable_bytes(self.aliasing.0, self.handles[pointer]) }
    }
}
