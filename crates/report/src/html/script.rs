//! Joins the page's JavaScript modules into one, since a single file has nowhere to import from.

/// Each comes after those that it imports. No two may declare the same name.
const MODULES: [&str; 14] = [
    include_str!("script/dom.js"),
    include_str!("script/figures.js"),
    include_str!("script/data.js"),
    include_str!("script/address.js"),
    include_str!("script/filter.js"),
    include_str!("script/list.js"),
    include_str!("script/plot.js"),
    include_str!("script/rows.js"),
    include_str!("script/rail.js"),
    include_str!("script/source.js"),
    include_str!("script/drawing.js"),
    include_str!("script/functions.js"),
    include_str!("script/summary.js"),
    include_str!("script/page.js"),
];

const END_OF_IMPORT: &str = ".js\";\n";

pub fn joined() -> String {
    MODULES
        .map(|module| module.rsplit_once(END_OF_IMPORT).map_or(module, |(_, rest)| rest))
        .concat()
}
