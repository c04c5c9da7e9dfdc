//! Hands jobs to a program that speaks the protocol of LLVM's distributed ThinLTO.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result, anyhow};
use serde_json::{Value, json};

use super::Blobs;
use super::order::{Order, Outcome};
use crate::run::{self, Progress};

/// A distributor may give up when it loses a worker, so it gets what is missing once more.
const MOST_TRIES: usize = 3;

const POLLING_INTERVAL: Duration = Duration::from_millis(250);

pub struct Distributor {
    /// An absolute path, since it runs in the folder of the jobs' files.
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
}

impl Distributor {
    /// `receive` gets each outcome as it arrives, or the worker's reason for having none.
    pub fn run(
        &self,
        orders: &[&Order],
        blobs: &Blobs,
        receive: impl Fn(&Order, Result<Outcome, String>) -> Result<()>,
    ) -> Result<()> {
        let mut open = orders.to_vec();
        for attempt in 1.. {
            if open.is_empty() {
                break;
            }
            let ended = self.try_once(&mut open, blobs, &receive)?;
            if open.is_empty() {
                break;
            }
            let missing =
                format!("the distributor left {} of {} jobs undone", open.len(), orders.len());
            if attempt == MOST_TRIES {
                let cause =
                    ended.err().unwrap_or_else(|| anyhow!("it wrote no valid output for them"));
                return Err(cause.context(format!("{missing}, in {MOST_TRIES} tries")));
            }
            Progress::note(&format!("Trying again, since {missing}."));
        }
        Ok(())
    }

    /// Leaves `open` those that are still missing. Returns how the distributor ended.
    fn try_once(
        &self,
        open: &mut Vec<&Order>,
        blobs: &Blobs,
        receive: &impl Fn(&Order, Result<Outcome, String>) -> Result<()>,
    ) -> Result<Result<()>> {
        // Two batches may have an order in common.
        let list =
            tempfile::Builder::new().prefix("").suffix(".json").tempfile_in(blobs.folder())?;
        let name = list.path().file_name().unwrap_or_default().to_string_lossy();
        let output_of =
            |order: &Order| format!("{}.{}.out", order.file, name.trim_end_matches(".json"));
        fs::write(&list, describe(open, output_of).to_string())?;
        let mut command = self.command()?;
        command.arg(&*name).current_dir(blobs.folder());

        let (sender, ending) = mpsc::channel();
        thread::scope(|scope| {
            scope.spawn(move || sender.send(run::tool(&mut command).map(drop)));
            loop {
                let ended = match ending.recv_timeout(POLLING_INTERVAL) {
                    Err(RecvTimeoutError::Timeout) => None,
                    ended => Some(ended?),
                };
                for order in std::mem::take(open) {
                    // An output that is still being written looks damaged, and is read again.
                    let output = blobs.folder().join(output_of(order));
                    let packed = fs::read(&output).unwrap_or_default();
                    match order.unpack(&packed, blobs)? {
                        Some(result) => receive(order, result)?,
                        None => open.push(order),
                    }
                }
                if let Some(ended) = ended {
                    return Ok(ended);
                }
            }
        })
    }

    /// Workers that inherit its environment find this very laneway.
    fn command(&self) -> Result<Command> {
        let own_folder = env::current_exe()?.with_file_name("");
        let inherited = env::var_os("PATH").unwrap_or_default();
        let path = env::join_paths([own_folder].into_iter().chain(env::split_paths(&inherited)));
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).env("PATH", path.context("cannot put laneway on PATH")?);
        Ok(command)
    }
}

/// As in LLVM's own lists, the first input of a job is what it works on, and its first output the result.
fn describe(orders: &[&Order], output_of: impl Fn(&Order) -> String) -> Value {
    let job = |order: &&Order| {
        let inputs =
            Vec::from_iter([&order.file].into_iter().chain(&order.inputs).map(|it| it.to_string()));
        let output = output_of(order);
        json!({ "args": [inputs[0], "-o", output], "inputs": inputs, "outputs": [output] })
    };
    json!({
        "common": { "linker_output": "laneway", "args": ["laneway", "job"], "inputs": [] },
        "jobs": Vec::from_iter(orders.iter().map(job)),
    })
}
