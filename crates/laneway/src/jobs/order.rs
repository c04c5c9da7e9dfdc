//! A job as a file, and its outcome as another. The cache and the workers know nothing else.

use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::blobs::encode;
use super::{Blob, Blobs, Job, identity};
use crate::envelope;

pub struct Order {
    /// Its content names the job.
    pub file: Blob,
    pub inputs: Vec<Blob>,
}

/// What an order's file holds.
#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub builds: String,
    pub kind: String,
    pub inputs: Vec<Blob>,
    job: ByteBuf,
}

/// Its blobs are all at hand.
pub struct Outcome {
    pub output: Blob,
    /// Those that the output names.
    pub named: Vec<Blob>,
    pub seconds: f64,
}

/// An outcome with the content of its blobs.
#[derive(Serialize, Deserialize)]
struct Parcel {
    order: Blob,
    output: ByteBuf,
    named: Vec<ByteBuf>,
    seconds: f64,
}

impl Order {
    pub fn of<J: Job>(job: &J, blobs: &Blobs) -> Result<Self> {
        let (job, inputs) = encode(job)?;
        let (builds, kind) = (identity::of_builds()?.to_owned(), J::NAME.to_owned());
        let (contents, inputs) = encode(&Contents { builds, kind, inputs, job: job.into() })?;
        Ok(Self { file: blobs.put(&contents)?, inputs })
    }

    /// The best guess at how long it takes.
    pub fn input_bytes(&self) -> u64 {
        self.inputs.iter().chain([&self.file]).map(Blob::bytes).sum()
    }

    /// The job is read from the file, as a worker would read it.
    pub fn carry_out<J: Job>(&self, blobs: &Blobs) -> Result<Outcome> {
        let (start, Contents { job, .. }) = (Instant::now(), blobs.load(&self.file)?);
        let (output, named) = encode(&ciborium::from_reader::<J, _>(job.as_slice())?.run(blobs)?)?;
        Ok(Outcome { output: blobs.put(&output)?, named, seconds: start.elapsed().as_secs_f64() })
    }

    pub fn pack(&self, result: Result<&Outcome, String>, blobs: &Blobs) -> Result<Vec<u8>> {
        let content = |blob| blobs.get(blob).map(ByteBuf::from);
        envelope::seal(&match result {
            Ok(Outcome { output, named, seconds }) => Ok(Parcel {
                order: self.file,
                output: content(output)?,
                named: named.iter().map(content).collect::<Result<_>>()?,
                seconds: *seconds,
            }),
            Err(failure) => Err(failure),
        })
    }

    /// None if it is damaged, or is of another order.
    pub fn unpack(&self, packed: &[u8], blobs: &Blobs) -> Result<Option<Result<Outcome, String>>> {
        Ok(match envelope::open::<Result<Parcel, String>>(packed).map(|it| it.0) {
            Ok(Ok(Parcel { order, output, named, seconds })) if order == self.file => {
                let named = named.iter().map(|it| blobs.put(it)).collect::<Result<_>>()?;
                Some(Ok(Outcome { output: blobs.put(&output)?, named, seconds }))
            }
            Ok(Err(failure)) => Some(Err(failure)),
            _ => None,
        })
    }
}
