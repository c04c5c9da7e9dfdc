//! The build that takes LLVM's edge profile, and what every counting build tells its runtime.
//!
//! LLVM places the counters, but its runtime would write them at exit, which a server may never
//! reach or be allowed to use. They are lowered for `runtime/edges.c` instead.

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use llvm_sys::core::{LLVMDisposeMemoryBuffer, LLVMGetBufferSize, LLVMGetBufferStart};

use crate::module::take_message;
use crate::shim::{
    Text, laneway_add_edge_counts, laneway_announce_confinement, laneway_drop_edge_counters,
    laneway_list_edge_profile, laneway_lower_edge_counters, laneway_may_confine,
    laneway_name_counts_path, laneway_write_edge_profile,
};
use crate::{Error, Module};

impl Module {
    /// Adds edge and value counters to a canonical module.
    pub fn count_edges(&mut self) -> Result<EdgeCounters, Error> {
        self.run_passes("edge-counting")?;
        self.adopt_borrowed_bodies();
        let mut length = 0;
        // SAFETY: the module is live, and the result keeps nothing of it.
        let raw = unsafe { laneway_lower_edge_counters(self.raw_mut(), &mut length) };
        Ok(EdgeCounters { raw, length })
    }

    /// Tells the runtime where to count, whatever the environment of a process.
    pub fn count_in(&mut self, path: &Path) {
        let path = path.as_os_str().as_bytes();
        // SAFETY: the module is live, and LLVM copies the bytes.
        unsafe { laneway_name_counts_path(self.raw_mut(), path.as_ptr().cast(), path.len()) }
    }

    /// Whether it may drop privileges or filter system calls.
    pub fn may_confine(&self) -> bool {
        // SAFETY: the module is live.
        unsafe { laneway_may_confine(self.raw()) }
    }

    /// Calls the runtime before each call that drops privileges or filters system calls.
    pub fn announce_confinement(&mut self) {
        // SAFETY: the module is live.
        unsafe { laneway_announce_confinement(self.raw_mut()) }
    }
}

/// The functions in one of LLVM's indexed profiles, each with the sum of its counters.
pub fn functions_in_edge_profile(file: &Path) -> Result<Vec<(String, u64)>, Error> {
    extern "C" fn report(all: *mut c_void, name: Text, count: u64) {
        // SAFETY: `all` is the list below.
        unsafe { &mut *all.cast::<Vec<(String, u64)>>() }.push((name.copy(), count));
    }
    let path = CString::new(file.as_os_str().as_bytes()).unwrap_or_default();
    let mut all: Vec<(String, u64)> = Vec::new();
    // SAFETY: the path and the list outlive the call.
    let failure = unsafe {
        take_message(laneway_list_edge_profile(path.as_ptr(), (&raw mut all).cast(), Some(report)))
    };
    failure.map_or(Ok(all), |message| Err(Error::Profile(message)))
}

/// Knows what each word of a counting build's array means, and adds up copies of that array.
pub struct EdgeCounters {
    pub(crate) raw: *mut c_void,
    pub(crate) length: usize,
}

impl EdgeCounters {
    /// The array's length, which fills whole pages.
    pub fn words(&self) -> usize {
        self.length
    }

    pub fn add(&mut self, words: &[u64]) {
        assert_eq!(words.len(), self.length);
        // SAFETY: the array is as long as the shim expects.
        unsafe { laneway_add_edge_counts(self.raw, words.as_ptr()) }
    }

    /// The sum, in LLVM's indexed format.
    pub fn into_profile(self) -> Result<Vec<u8>, Error> {
        // SAFETY: the buffer is ours, and is copied before it is freed.
        unsafe {
            let buffer = laneway_write_edge_profile(self.raw);
            if buffer.is_null() {
                return Err(Error::Passes("the edge counts make no valid profile".into()));
            }
            let (start, size) = (LLVMGetBufferStart(buffer), LLVMGetBufferSize(buffer));
            let profile = std::slice::from_raw_parts(start.cast(), size).to_vec();
            LLVMDisposeMemoryBuffer(buffer);
            Ok(profile)
        }
    }
}

impl Drop for EdgeCounters {
    fn drop(&mut self) {
        // SAFETY: nothing else holds the pointer.
        unsafe { laneway_drop_edge_counters(self.raw) }
    }
}
