//! Tells whether any process has done something to a file.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

pub struct Watch(OwnedFd);

impl Watch {
    pub fn new(file: &Path, events: WatchFlags) -> io::Result<Self> {
        let queue = inotify::init(CreateFlags::CLOEXEC)?;
        inotify::add_watch(&queue, file, events)?;
        Ok(Self(queue))
    }

    pub fn has_fired(&self) -> bool {
        rustix::io::ioctl_fionread(&self.0) != Ok(0)
    }
}
