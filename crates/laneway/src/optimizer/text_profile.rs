//! Path profiles as text, for file tests. One path a line:
//!
//! ```text
//! # count, function, blocks; after `->`, the block that starts the next path
//! 900 scan loop body latch -> loop
//! ```
//!
//! A block is its label, or its place in the function, counted from 0.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use laneway_flow::{Block, Graph, Path};
use laneway_llvm::Module;
use laneway_optimize::code::FunctionId;
use laneway_optimize::profile::ProfileStore;

struct Named {
    id: FunctionId,
    graph: Graph,
    blocks: HashMap<String, Block>,
}

pub fn parse(bytes: &[u8], module: &Module) -> Result<ProfileStore> {
    ensure!(!bytes.contains(&0), "it is not UTF-8 text: save it as that");
    let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n").replace('\r', "\n");
    let mut functions = HashMap::new();
    let mut profile = ProfileStore::default();
    for (id, function) in module.identified_functions() {
        let graph = function.graph();
        let places = graph.blocks().map(|block| (block.as_u32().to_string(), block));
        let labels = function.block_names().into_iter().map(|(block, label)| (label, block));
        let blocks = places.chain(labels).collect();
        functions.insert(function.name(), Named { id, graph, blocks });
    }
    for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
        let words: Vec<_> = line.split_whitespace().take_while(|w| !w.starts_with('#')).collect();
        if !words.is_empty() {
            let (function, path) =
                parse_path(&words, &functions).with_context(|| format!("line {number}"))?;
            profile.record(function.id, &function.graph, vec![path]);
        }
    }
    Ok(profile)
}

fn parse_path<'a>(
    words: &[&str],
    functions: &'a HashMap<String, Named>,
) -> Result<(&'a Named, Path)> {
    let [count, name, labels @ ..] = words else {
        bail!("expected a count, a function and blocks")
    };
    let count = count.parse().with_context(|| format!("`{count}` is not a count"))?;
    let function =
        functions.get(*name).with_context(|| format!("no function is named `{name}`"))?;
    let (labels, next) = match labels {
        [labels @ .., "->", next] => (labels, Some(*next)),
        labels => (labels, None),
    };
    let block = |label: &str| {
        function
            .blocks
            .get(label)
            .copied()
            .with_context(|| format!("{name} has no block `{label}`"))
    };
    let edge = |source: &str, target: &str| {
        let edge = function.graph.edge_between(block(source)?, block(target)?);
        edge.with_context(|| format!("in {name}, `{source}` does not lead to `{target}`"))
    };
    ensure!(!labels.is_empty(), "expected the blocks of a path after `{name}`");
    let path = Path {
        start: block(labels[0])?,
        edges: labels.windows(2).map(|pair| edge(pair[0], pair[1])).collect::<Result<_>>()?,
        exit: next.map(|next| edge(labels[labels.len() - 1], next)).transpose()?,
        count,
    };
    Ok((function, path))
}
