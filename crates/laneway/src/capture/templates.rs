//! Compiles `runtime/templates.cpp` against this system's libstdc++, whose headers hold the source of
//! the templates that its shared library instantiates.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::run;
use crate::toolchain::Toolchain;

const SOURCE: &str = include_str!("../../../../runtime/templates.cpp");

/// The program may have been compiled without the rules on aliasing, which the library then did not
/// bring into it.
const FLAGS: [&str; 8] = [
    "-Xclang",
    "-mno-constructor-aliases",
    "-c",
    "-emit-llvm",
    "-O2",
    "-std=gnu++17",
    "-fPIC",
    "-fno-strict-aliasing",
];

/// Parts of the symbols that the source defines.
const FAMILIES: [&str; 8] = [
    "St7__cxx1112basic_stringIc",
    "St15basic_streambufIc",
    "St9basic_iosIc",
    "_ZNSi",
    "_ZNSo",
    "__ostream_insert",
    "_Rb_tree_increment",
    "_List_node_base",
];

/// What to tell the user when [`compile`] fails.
pub fn warning(error: &anyhow::Error) -> String {
    let said = format!("{error:#}");
    let cause = said.split_once("error: ").map_or(&*said, |it| it.1);
    let cause = cause.lines().next().unwrap_or_default();
    let advice = if cause.contains("file not found") { " Install libstdc++-dev." } else { "" };
    format!(
        "Calls of std::string and the like were not inlined, since clang cannot compile the headers \
         of libstdc++ here: {cause}.{advice}"
    )
}

pub fn may_define(symbol: &str) -> bool {
    FAMILIES.iter().any(|it| symbol.contains(it))
}

/// Returns the bitcode, which stays in `folder` for the next call.
pub fn compile(toolchain: &Toolchain, folder: &Path) -> Result<Vec<u8>> {
    let bitcode = folder.join("templates.bc");
    if !bitcode.exists() {
        fs::write(folder.join("templates.cpp"), SOURCE)?;
        // The source's path would show in the names of its local functions.
        let mut clang = toolchain.clang();
        run::tool(
            clang.current_dir(folder).args(FLAGS).arg("templates.cpp").arg("-o").arg(&bitcode),
        )?;
    }
    Ok(fs::read(bitcode)?)
}

#[cfg(test)]
mod tests {
    use anyhow::anyhow;

    use super::*;

    #[test]
    fn a_warning_names_the_cause_and_blames_missing_headers_only_if_they_are() {
        let missing = warning(&anyhow!("clang failed\nt.cpp:1: error: 'map' file not found\n1 |"));
        assert!(missing.ends_with("here: 'map' file not found. Install libstdc++-dev."));
        assert!(warning(&anyhow!("No space left")).ends_with("here: No space left."));
    }
}
