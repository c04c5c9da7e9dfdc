//! Reads the metadata by which an access makes claims about aliasing.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live module.
#![allow(unsafe_op_in_unsafe_fn)]

use std::sync::Arc;

use laneway_optimize::view::{Claims, Scope, TypeTag};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use super::Shapes;
use crate::Module;

/// Types nest less deeply than this, unless their metadata has a cycle.
const DEEPEST_TYPE: usize = 256;

pub(super) struct ClaimReader {
    /// Those of `tbaa`, `alias.scope` and `noalias`.
    kinds: [u32; 3],
    tags: FxHashMap<LLVMValueRef, Option<Arc<TypeTag>>>,
    lists: FxHashMap<LLVMValueRef, Option<Arc<[Scope]>>>,
}

impl ClaimReader {
    pub fn new(module: &Module) -> Self {
        let kind = |name| module.metadata_kind(name);
        let (tags, lists) = Default::default();
        Self { kinds: ["tbaa", "alias.scope", "noalias"].map(kind), tags, lists }
    }

    pub unsafe fn read(&mut self, instruction: LLVMValueRef, shapes: &mut Shapes) -> Claims {
        let [tag, scopes, avoided] = self.kinds.map(|kind| LLVMGetMetadata(instruction, kind));
        let tag =
            self.tags.entry(tag).or_insert_with(|| type_tag(tag, shapes).map(Arc::new)).clone();
        let [scopes, avoided_scopes] = [scopes, avoided]
            .map(|list| self.lists.entry(list).or_insert_with(|| scope_list(list, shapes)).clone());
        Claims { tag, scopes, avoided_scopes }
    }
}

/// None if it is null, or no node. The C API takes a lone constant for a node too.
unsafe fn operands(node: LLVMValueRef) -> Option<Vec<LLVMValueRef>> {
    if node.is_null() || LLVMIsAMDNode(node).is_null() {
        return None;
    }
    let mut operands = vec![std::ptr::null_mut(); LLVMGetMDNodeNumOperands(node) as usize];
    LLVMGetMDNodeOperands(node, operands.as_mut_ptr());
    Some(operands)
}

unsafe fn number(value: LLVMValueRef) -> Option<u64> {
    (!value.is_null() && !LLVMIsAConstantInt(value).is_null())
        .then(|| LLVMConstIntGetZExtValue(value))
}

/// A tag names a structure, the accessed type, and its offset. A type has a name, and then each
/// member with its offset; a scalar's one member is its parent. Any other form claims nothing.
unsafe fn type_tag(tag: LLVMValueRef, shapes: &mut Shapes) -> Option<TypeTag> {
    let &[mut ty, accessed, offset, ..] = &operands(tag)?[..] else { return None };
    let (mut offset, mut path) = (number(offset)?, Vec::new());
    while path.len() < DEEPEST_TYPE {
        path.push((shapes.of_value(ty), offset));
        let parts = operands(ty)?;
        let start;
        (ty, start) = match parts[..] {
            [] | [_] => {
                let accessed = shapes.of_value(accessed);
                return path
                    .iter()
                    .any(|it| it.0 == accessed)
                    .then_some(TypeTag { accessed, path });
            }
            [name, ..] if operands(name).is_some() => return None,
            [_, parent] => (parent, 0),
            [_, ref members @ ..] => {
                let members = members.chunks_exact(2).map(|it| Some((it[0], number(it[1])?)));
                let members: Vec<_> = members.collect::<Option<_>>()?;
                members.into_iter().take_while(|member| member.1 <= offset).last()?
            }
        };
        offset -= start;
    }
    None
}

/// A scope's second operand is its domain.
unsafe fn scope_list(list: LLVMValueRef, shapes: &mut Shapes) -> Option<Arc<[Scope]>> {
    let scope = |node| {
        let domain = *operands(node)?.get(1).filter(|domain| !domain.is_null())?;
        Some(Scope { domain: shapes.of_value(domain), id: shapes.of_value(node) })
    };
    let mut scopes: Vec<_> = operands(list)?.into_iter().map(scope).collect::<Option<_>>()?;
    scopes.sort_unstable();
    Some(scopes.into())
}
