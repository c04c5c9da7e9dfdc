//! `laneway regs`

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use laneway_postlink::{Error, FunctionRegisters, Reason, RegSet, Registers};

use crate::run::terminal;

#[derive(clap::Args)]
pub struct Arguments {
    /// Any x86-64 ELF executable
    program: PathBuf,
    /// Show one function, given by its symbol or by its address, as in 0x1140
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let bytes = read_executable(&self.program)?;
        let mut registers =
            laneway_postlink::registers(&bytes).map_err(|error| refusal(&self.program, &error))?;
        let function_count = registers.functions.len();
        if let Some(name) = &self.function {
            registers.functions.retain(|function| is_named(function, name));
            ensure!(
                !registers.functions.is_empty(),
                "{} has no function {name}. Without --function, all are listed by name or address.",
                self.program.display()
            );
        }
        let mut out = BufWriter::new(terminal::stdout());
        let written = match self.json {
            true => write_json(&mut out, &registers),
            false => write_text(&mut out, &registers, function_count),
        };
        match written.and_then(|()| out.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(ExitCode::SUCCESS),
        }
    }
}

/// Reads a file whole, once its first bytes have shown that it is worth it.
pub fn read_executable(path: &Path) -> Result<Vec<u8>> {
    let unreadable = || format!("cannot read {}", path.display());
    let is_file = fs::metadata(path).with_context(unreadable)?.is_file();
    ensure!(is_file, "{} is not a file. Name an executable.", path.display());
    let mut file = File::open(path).with_context(unreadable)?;
    let mut bytes = Vec::new();
    let mut start = Read::take(&mut file, laneway_postlink::HEADER_SIZE);
    start.read_to_end(&mut bytes).with_context(unreadable)?;
    laneway_postlink::check_header(&bytes).map_err(|error| refusal(path, &error))?;
    file.read_to_end(&mut bytes).with_context(unreadable)?;
    Ok(bytes)
}

pub fn refusal(path: &Path, error: &Error) -> anyhow::Error {
    let advice = match error {
        Error::Script => "Name the executable that it starts.",
        Error::NotElf | Error::Architecture | Error::NotExecutable(_) => {
            "Name an x86-64 Linux executable."
        }
        Error::Packed => "Use the file from before it was packed.",
        Error::Malformed(_) => "Build or copy it again.",
        Error::Immovable(_) => "Use the program as it is.",
        Error::Damaged { .. } => "This is a bug in laneway: please report it.",
    };
    anyhow!("cannot use {}: {error}. {advice}", path.display())
}

pub fn write_left_alone(out: &mut impl Write, reasons: &BTreeMap<Reason, usize>) -> io::Result<()> {
    writeln!(out, "Left alone: {} functions", reasons.values().sum::<usize>())?;
    reasons.iter().try_for_each(|(reason, count)| writeln!(out, "{count:>8}  {reason}"))
}

fn is_named(function: &FunctionRegisters, name: &str) -> bool {
    let address = name.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
    address == Some(function.address) || function.names.iter().any(|own| own == name)
}

fn write_json(out: &mut impl Write, registers: &Registers) -> io::Result<()> {
    serde_json::to_writer(&mut *out, registers)?;
    writeln!(out)
}

fn write_text(
    out: &mut impl Write,
    registers: &Registers,
    function_count: usize,
) -> io::Result<()> {
    for function in &registers.functions {
        write_function(out, function)?;
    }
    let Registers { instructions, control_flow_graph: full, summary_graph: small, .. } = registers;
    writeln!(out, "{function_count} functions, {instructions} instructions understood")?;
    writeln!(out, "Control-flow graph: {} blocks, {} edges", full.nodes, full.edges)?;
    writeln!(out, "Summary graph: {} nodes, {} edges", small.nodes, small.edges)?;
    let plain = registers.summary_graph_without_branch_nodes;
    writeln!(out, "Without branch nodes: {} nodes, {} edges", plain.nodes, plain.edges)?;
    write_left_alone(out, &registers.left_alone)?;
    writeln!(out, "Time:")?;
    registers.stages.iter().try_for_each(|s| writeln!(out, "{:>8.3} s  {}", s.seconds, s.name))
}

fn write_function(out: &mut impl Write, function: &FunctionRegisters) -> io::Result<()> {
    write!(out, "{:#x}", function.address)?;
    function.names.iter().try_for_each(|name| write!(out, " {name}"))?;
    if !function.returns {
        write!(out, " (never returns)")?;
    }
    if let Some(reason) = function.left_alone {
        write!(out, " (left alone: {reason})")?;
    }
    let sets: [(&str, RegSet); 5] = [
        ("call-used", function.call_used),
        ("call-defined", function.call_defined),
        ("call-killed", function.call_killed),
        ("live-at-entry", function.live_at_entry),
        ("live-at-exit", function.live_at_exit),
    ];
    for (label, set) in sets {
        let names = if set.names().next().is_some() { set.names().collect() } else { vec!["-"] };
        write!(out, "\n  {label:<14} {}", names.join(" "))?;
    }
    writeln!(out, "\n")
}
