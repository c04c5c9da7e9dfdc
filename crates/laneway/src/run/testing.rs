//! Shell scripts that stand in for programs in unit tests.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use super::{Scratch, Workload, cleanup};

pub fn script(folder: &Scratch, name: &str, body: &str) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    cleanup::exclusively(|| fs::write(&path, format!("#!/bin/sh\n{body}\n"))).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    path
}

pub fn workload(command: &str) -> Workload {
    command.parse().unwrap()
}
