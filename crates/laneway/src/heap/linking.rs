//! Links the objects of `runtime/heap` into an executable.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSymbol};

use crate::capture::Relinker;
use crate::passes::Heap;

const MIMALLOC: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/malloc.o"));
const OPERATORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/operators.o"));
const GLIBC: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/glibc.o"));
const GLIBC_OPERATORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/glibc_operators.o"));
const HUGE_PAGES: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/huge_pages.o"));

/// Returns objects and options. It writes files whose names start with that of `executable`.
pub fn linker_inputs(
    heap: Heap,
    relinker: &Relinker,
    executable: &Path,
) -> Result<(Vec<PathBuf>, Vec<OsString>)> {
    let write = |extension: &str, content: &[u8]| {
        let file = executable.with_added_extension(extension);
        fs::write(&file, content).with_context(|| format!("cannot write {}", file.display()))?;
        anyhow::Ok(file)
    };
    let (mut files, mut arguments, mut exports) = (Vec::new(), Vec::new(), String::new());
    for (index, object) in objects(heap, relinker).into_iter().enumerate() {
        files.push(write(&format!("heap-{index}.o"), object)?);
        for (name, is_visible) in definitions(object)? {
            if let Some(wrapped) = name.strip_prefix("__wrap_") {
                arguments.push(format!("--wrap={wrapped}").into());
            } else if is_visible {
                arguments.push(format!("--export-dynamic-symbol={name}").into());
                exports += &format!("{name};\n");
            }
        }
    }
    // A name outranks the patterns by which the user's own script may hide symbols.
    if !exports.is_empty() {
        let script = write("heap.map", format!("{{\nglobal:\n{exports}}};\n").as_bytes())?;
        arguments.extend(["--version-script".into(), script.into()]);
    }
    Ok((files, arguments))
}

/// Shared libraries must reach every function that the executable has taken over, or none.
pub fn check_exports(heap: Heap, relinker: &Relinker, executable: &Path) -> Result<()> {
    if !heap.has_mimalloc() {
        return Ok(());
    }
    let bytes = fs::read(executable)?;
    let file = object::File::parse(&*bytes)?;
    let is_static = !file.dynamic_symbols().any(|it| it.is_undefined() && !it.is_weak());
    for object in objects(heap, relinker).into_iter().filter(|_| !is_static) {
        for (name, _) in definitions(object)?.into_iter().filter(|it| it.1) {
            ensure!(
                file.dynamic_symbols().any(|it| it.is_definition() && it.name() == Ok(name)),
                "the program's link hides {name} from its shared libraries, so it cannot have \
                 mimalloc: remove that name from its version script, or use --heap keep"
            );
        }
    }
    Ok(())
}

fn objects(heap: Heap, relinker: &Relinker) -> Vec<&'static [u8]> {
    let [allocator, operators] = match heap {
        Heap::Kept => return Vec::new(),
        Heap::TunedGlibc => [GLIBC, GLIBC_OPERATORS],
        _ => [MIMALLOC, OPERATORS],
    };
    // Any other operator new is linked in already, and calls malloc.
    let imports_new = ["_Znwm", "_Znam"].iter().any(|it| relinker.imports_from_system(it));
    let optional = [imports_new.then_some(operators), heap.has_huge_pages().then_some(HUGE_PAGES)];
    [allocator].into_iter().chain(optional.into_iter().flatten()).collect()
}

/// Each global symbol, and whether it is meant for shared libraries too.
fn definitions(object: &[u8]) -> Result<Vec<(&str, bool)>> {
    let file = object::File::parse(object)?;
    let globals = file.symbols().filter(|it| it.is_global() && !it.is_undefined());
    globals.map(|it| Ok((it.name()?, it.scope() == object::SymbolScope::Dynamic))).collect()
}
