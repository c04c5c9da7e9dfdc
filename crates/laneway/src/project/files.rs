//! Finds the file that each table names, and how the files load each other.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::manifest::Table;
use super::mistakes::Mistakes;
use crate::capture::Linkage;
use crate::libtool::StandIn;
use crate::run::{Company, Member};

/// A member for each table. After a mistake in its path, one has no `file`.
pub fn company(tables: &[Table], mistakes: &mut Mistakes) -> Company {
    let (mut members, mut linkages) = (Vec::<Member>::new(), Vec::new());
    for table in tables {
        let (place, path) = table.path.clone().unwrap_or((table.place, String::new()));
        let found = table.path.as_ref().map(|_| locate(path.as_ref(), table.is_library));
        let (program, file, linkage) =
            found.and_then(|it| mistakes.note(place, it)).unwrap_or_default();
        let own_name = || file.file_name().unwrap_or_default().to_owned();
        let soname = table.is_library.then(|| linkage.soname.clone().unwrap_or_else(own_name));
        let (name_place, name) = table.name.clone().unwrap_or_else(|| {
            let known = if file.exists() { &program } else { Path::new(&path) };
            (place, default_name(known, table.is_library))
        });
        if table.name.is_some() && !is_valid(&name) {
            mistakes
                .add(name_place, "a `name` has letters and digits, and after them any of . _ - +");
        }
        for (other, Table { place: earlier, .. }) in members.iter().zip(tables) {
            if other.file == file && file.exists() {
                mistakes.add(place, format!("{path} is the same file as that of {earlier}"));
            } else if other.name == name && !name.is_empty() {
                let advice = "Give one of them a `name`.";
                mistakes.add(name_place, format!("{earlier} is called {name} too. {advice}"));
            }
        }
        members.push(Member { name, program, file, soname, preloads: Vec::new() });
        linkages.push(linkage);
    }
    for index in (0..members.len()).filter(|&it| !tables[it].is_library) {
        let libraries = libraries_of(index, &members, &linkages);
        if libraries.iter().chain([&index]).any(|&it| linkages[it].has_overriding_run_path) {
            members[index].preloads = libraries;
        }
    }
    Company::new(members)
}

/// The file's path as it is to be shown, its canonical path, and its linkage.
fn locate(path: &Path, is_library: bool) -> Result<(PathBuf, PathBuf, Linkage)> {
    let program = match StandIn::read(path) {
        Some(it) => it.real_file.clone().with_context(|| it.advice(path))?,
        // `.libs/lt-prog` is never installed.
        None => match StandIn::of_executable(path).and_then(|it| it.real_file) {
            Some(real) if real.file_name() != path.file_name() => real,
            _ => path.to_owned(),
        },
    };
    let shown = program.display();
    let file = fs::canonicalize(&program)
        .with_context(|| format!("cannot find {shown} (build the project first)"))?;
    ensure!(file.is_file(), "{shown} is not a file");
    // Opening it as a captured program tells what else it may be.
    let linkage = Linkage::read(&file).unwrap_or(Linkage { is_library, ..Linkage::default() });
    match (linkage.is_library, is_library) {
        (true, false) => bail!("{shown} is a shared library: name it in a [[library]]"),
        (false, true) => bail!("{shown} is an executable: name it in an [[executable]]"),
        _ => Ok((program, file, linkage)),
    }
}

/// `libwork.so.1` and `libwork.la` are both `libwork`.
fn default_name(path: &Path, is_library: bool) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.rsplit_once(".so").map(|it| it.0).or(name.strip_suffix(".la"));
    stem.filter(|it| is_library && !it.is_empty()).unwrap_or(&name).to_owned()
}

fn is_valid(name: &str) -> bool {
    name.starts_with(char::is_alphanumeric)
        && name.chars().all(|it| it.is_alphanumeric() || "._-+".contains(it))
}

/// The members that the loader brings in for `executable`, in its order.
fn libraries_of(executable: usize, members: &[Member], linkages: &[Linkage]) -> Vec<usize> {
    let named = |name: &OsString| members.iter().position(|it| it.soname.as_ref() == Some(name));
    let (mut order, mut seen, mut next) = (vec![executable], BTreeSet::new(), 0);
    while let Some(&user) = order.get(next) {
        order.extend(linkages[user].needed.iter().filter_map(named).filter(|&it| seen.insert(it)));
        next += 1;
    }
    order.split_off(1)
}
