//! Keeps a shared library's definitions replaceable by another file's.
//!
//! Within one module, LLVM takes a definition for the one that will run, and merging puts every
//! caller in that module. So such definitions are weak until code is generated.

use std::collections::BTreeSet;

use llvm_sys::LLVMLinkage::{LLVMExternalLinkage, LLVMWeakAnyLinkage};
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use crate::Module;
use crate::module::linked_list;

/// Named metadata, with a node for the name of each definition that was made weak.
const WEAKENED: &std::ffi::CStr = c"laneway.weakened";

impl Module {
    /// Stops every pass from relying on the definitions of these symbols.
    pub fn keep_interposable(&mut self, symbols: &BTreeSet<String>) {
        // SAFETY: the module and its values are live, and LLVM copies the name.
        unsafe {
            let context = LLVMGetModuleContext(self.raw());
            let aliases = linked_list(LLVMGetFirstGlobalAlias(self.raw()), LLVMGetNextGlobalAlias);
            let aliased: Vec<_> = aliases.map(|alias| LLVMAliasGetAliasee(alias)).collect();
            for (global, name) in self.globals_with(LLVMExternalLinkage) {
                // An alias may not lead to a weak alias.
                let is_link = !LLVMIsAGlobalAlias(global).is_null() && aliased.contains(&global);
                if symbols.contains(&name) && !is_link {
                    LLVMSetLinkage(global, LLVMWeakAnyLinkage);
                    let mut text =
                        LLVMMDStringInContext2(context, name.as_ptr().cast(), name.len());
                    let node =
                        LLVMMetadataAsValue(context, LLVMMDNodeInContext2(context, &mut text, 1));
                    LLVMAddNamedMetadataOperand(self.raw(), WEAKENED.as_ptr(), node);
                }
            }
        }
    }

    pub(crate) fn restore_linkage(&mut self) {
        // SAFETY: the list has room for every node, and each node is one string.
        unsafe {
            let count = LLVMGetNamedMetadataNumOperands(self.raw(), WEAKENED.as_ptr());
            let mut nodes = vec![std::ptr::null_mut(); count as usize];
            LLVMGetNamedMetadataOperands(self.raw(), WEAKENED.as_ptr(), nodes.as_mut_ptr());
            let name_in = |node| {
                let mut length = 0;
                let start = LLVMGetMDString(LLVMGetOperand(node, 0), &mut length);
                String::from_utf8_lossy(std::slice::from_raw_parts(start.cast(), length as usize))
            };
            let weakened: BTreeSet<_> = nodes.into_iter().map(name_in).collect();
            for (global, name) in self.globals_with(LLVMWeakAnyLinkage) {
                if weakened.contains(name.as_str()) {
                    LLVMSetLinkage(global, LLVMExternalLinkage);
                }
            }
        }
    }

    /// The defined functions, variables and aliases of one linkage, with their symbols' names.
    fn globals_with(&self, linkage: llvm_sys::LLVMLinkage) -> Vec<(LLVMValueRef, String)> {
        // SAFETY: the module is live, and no list changes during its walk.
        unsafe {
            let named = |global| {
                let mut length = 0;
                let start = LLVMGetValueName2(global, &mut length);
                let name =
                    String::from_utf8_lossy(std::slice::from_raw_parts(start.cast(), length));
                (global, name.trim_start_matches('\u{1}').to_owned())
            };
            linked_list(LLVMGetFirstFunction(self.raw()), LLVMGetNextFunction)
                .chain(linked_list(LLVMGetFirstGlobal(self.raw()), LLVMGetNextGlobal))
                .chain(linked_list(LLVMGetFirstGlobalAlias(self.raw()), LLVMGetNextGlobalAlias))
                .filter(|&it| LLVMIsDeclaration(it) == 0 && LLVMGetLinkage(it) == linkage)
                .map(named)
                .collect()
        }
    }
}
