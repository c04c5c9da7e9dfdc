//! Samples with `perf_event_open`: a timer on each core, which the processes that this thread starts
//! inherit, and which begins at their `exec`.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use perf_event::data::Record;
use perf_event::events::Software;
use perf_event::{Builder, SampleFlag, Sampler};
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CpuSet, sched_getaffinity};

use super::Source;

/// It slows a run by about 1%, and is no divisor of the kernel's tick.
pub const PERIOD: Duration = Duration::from_micros(701);
/// For each core. It holds seconds of samples, or the mappings of some hundred processes.
const BUFFER_BYTES: usize = 128 << 10;
/// The same for samples with stacks. The second is what Linux grants everyone.
const LARGE_BUFFER_BYTES: [usize; 2] = [4 << 20, 512 << 10];
const READING_INTERVAL: Duration = Duration::from_millis(10);

/// Enough for the frames of `printf` on an unbuffered stream.
const STACK_BYTES: u32 = 12 << 10;
/// The frame pointer, the stack pointer and the instruction pointer, in the kernel's numbering.
const REGISTERS: u64 = 0b111 << 6;

/// The kernel's name for code that is in no file.
const ANONYMOUS: &str = "//anon";
/// In a record of a new command name, this says that `exec` gave it.
const MISC_COMM_EXEC: u16 = 1 << 13;

pub struct Timers(Vec<Sampler>);

pub struct Sample {
    pub address: u64,
    pub stack: Option<Stack>,
}

/// Where a thread was, or entered the kernel.
pub struct Stack {
    pub address: u64,
    pub frame_pointer: u64,
    pub stack_pointer: u64,
    /// From the stack pointer up.
    pub bytes: Vec<u8>,
}

enum Event {
    Sample(Sample),
    Mapping { range: Range<u64>, offset: u64, file: PathBuf },
    Fork { parent: u32 },
    Exec,
}

struct Timed {
    time: u64,
    process: u32,
    event: Event,
}

impl Timers {
    pub fn open(in_kernel: bool, with_stacks: bool) -> io::Result<Self> {
        let allowed = sched_getaffinity(None)?;
        // The run itself must not lack descriptors.
        let most = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 4;
        if u64::from(allowed.count()) > most {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        let mut builder = Builder::new(Software::CPU_CLOCK);
        builder.observe_self().inherit(true).enable_on_exec(true).exclude_kernel(!in_kernel);
        builder.sample_period(PERIOD.as_nanos() as u64).sample_id_all(true);
        builder.sample(SampleFlag::IP | SampleFlag::TID | SampleFlag::TIME);
        builder.mmap(true).comm(true).task(true);
        if with_stacks {
            builder.sample(SampleFlag::REGS_USER | SampleFlag::STACK_USER);
            builder.sample_regs_user(REGISTERS).sample_stack_user(STACK_BYTES);
        }
        let mut open = |bytes| {
            let cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
            let timers = cores.map(|core| builder.one_cpu(core).build()?.sampled(bytes));
            timers.collect::<io::Result<_>>().map(Self)
        };
        let [ample, least] = LARGE_BUFFER_BYTES;
        if with_stacks { open(ample).or_else(|_| open(least)) } else { open(BUFFER_BYTES) }
    }

    /// Visits the samples of the processes that have mapped `program`, among those that `run` starts.
    pub fn sample<T>(
        mut self,
        program: &Path,
        visit: &mut (dyn FnMut(&Memory, Sample) + Send),
        run: impl FnOnce() -> T,
    ) -> T {
        let (running, ended) = mpsc::channel::<()>();
        let read = move || {
            let mut processes = Processes { program, memories: HashMap::new(), visit };
            let (mut pending, mut settled) = (Vec::new(), 0);
            while settled < u64::MAX {
                if ended.recv_timeout(READING_INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    settled = u64::MAX;
                }
                self.0.iter_mut().for_each(|timer| drain(timer, &mut pending));
                // Another core may yet report something earlier than the newest of these events, but
                // nothing earlier than what the last reading saw.
                pending.sort_by_key(|it| it.time);
                let newest = pending.last().map_or(0, |it| it.time);
                let ready = pending.partition_point(|it| it.time <= settled);
                pending.drain(..ready).for_each(|it| processes.follow(it));
                settled = settled.max(newest);
            }
        };
        thread::scope(|scope| {
            let _ = thread::Builder::new().spawn_scoped(scope, read);
            let _running = running;
            run()
        })
    }
}

fn drain(timer: &mut Sampler, events: &mut Vec<Timed>) {
    while let Some(record) = timer.next_record() {
        events.extend(decode(&record));
    }
}

fn decode(record: &perf_event::Record<'_>) -> Option<Timed> {
    // Every record but a sample ends with its time.
    let time = u64::from_ne_bytes(*record.to_contiguous().last_chunk()?);
    let (time, process, event) = match record.parse_record().ok()? {
        Record::Sample(it) => {
            let sample = Sample { address: it.ip()?, stack: stack_of(&it) };
            (it.time()?, it.pid()?, Event::Sample(sample))
        }
        Record::Mmap(it) => {
            // The parser leaves the record's last fields in the name, after its zero byte.
            let name = it.filename.split(|&byte| byte == 0).next()?;
            let (range, file) = (it.addr..it.addr + it.len, OsStr::from_bytes(name).into());
            (time, it.pid, Event::Mapping { range, offset: it.pgoff, file })
        }
        Record::Fork(it) if it.pid != it.ppid => (time, it.pid, Event::Fork { parent: it.ppid }),
        Record::Comm(it) if record.misc() & MISC_COMM_EXEC != 0 => (time, it.pid, Event::Exec),
        _ => return None,
    };
    Some(Timed { time, process, event })
}

fn stack_of(sample: &perf_event::data::Sample<'_>) -> Option<Stack> {
    let &[frame_pointer, stack_pointer, address] = &*sample.regs_user()?.regs else { return None };
    Some(Stack { address, frame_pointer, stack_pointer, bytes: sample.stack_user()?.to_vec() })
}

#[derive(Clone)]
struct Mapping {
    range: Range<u64>,
    offset: u64,
    source: Source,
}

/// The code of one process, the newest last.
#[derive(Clone, Default)]
pub struct Memory(Vec<Mapping>);

impl Memory {
    /// The file that is mapped at `address`, and the offset in it.
    pub fn file_at(&self, address: u64) -> Option<(&Source, u64)> {
        let Mapping { range, offset, source } =
            self.0.iter().rfind(|it| it.range.contains(&address))?;
        (*source != Source::Memory).then(|| (source, address - range.start + offset))
    }
}

struct Processes<'a> {
    program: &'a Path,
    memories: HashMap<u32, Memory>,
    visit: &'a mut (dyn FnMut(&Memory, Sample) + Send),
}

impl Processes<'_> {
    fn follow(&mut self, Timed { process, event, .. }: Timed) {
        match event {
            Event::Exec => drop(self.memories.remove(&process)),
            Event::Fork { parent } => {
                let inherited = self.memories.get(&parent).cloned().unwrap_or_default();
                self.memories.insert(process, inherited);
            }
            Event::Mapping { range, offset, file } => {
                let is_anonymous = file == Path::new(ANONYMOUS);
                let source =
                    if is_anonymous { Source::Memory } else { Source::of(&file, self.program) };
                let Memory(mappings) = self.memories.entry(process).or_default();
                mappings.retain(|it| it.range != range);
                mappings.push(Mapping { range, offset, source });
            }
            Event::Sample(sample) => {
                let has_program = |it: &&Memory| it.0.iter().any(|it| it.source == Source::Program);
                if let Some(memory) = self.memories.get(&process).filter(has_program) {
                    (self.visit)(memory, sample);
                }
            }
        }
    }
}
