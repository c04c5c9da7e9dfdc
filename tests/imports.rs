//! Imports point one way: among the modules of one parent, none depends on itself through others.
//!
//! A module counts as one with all that is inside it. Code for tests does not count.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Attribute, ItemMod, ItemUse, UseTree};

use crate::support::Project;

type Name = Vec<String>;

#[derive(Default)]
struct Crate {
    modules: BTreeSet<Name>,
    /// Each name that a `use` makes, and what it stands for.
    imported: BTreeMap<Name, Name>,
    /// A module, and a path that it mentions.
    mentions: Vec<(Name, Name)>,
}

struct Reader<'a> {
    whole: &'a mut Crate,
    module: Name,
    root: &'a Path,
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|it| {
        it.path().is_ident("cfg") && it.parse_args::<syn::Ident>().is_ok_and(|it| it == "test")
    })
}

impl Reader<'_> {
    fn read(&mut self) {
        let folder = self.root.join(self.module.join("/"));
        let files = [folder.join("lib.rs"), folder.join("mod.rs"), folder.with_extension("rs")];
        let text = files.iter().find_map(|file| fs::read_to_string(file).ok()).unwrap();
        self.visit_file(&syn::parse_file(&text).unwrap());
    }

    fn mention(&mut self, path: &[String]) -> Name {
        let mut absolute = self.module.clone();
        for word in path {
            match word.as_str() {
                "crate" => absolute.clear(),
                "super" => drop(absolute.pop()),
                "self" => {}
                _ => absolute.push(word.clone()),
            }
        }
        self.whole.mentions.push((self.module.clone(), absolute.clone()));
        absolute
    }

    fn import(&mut self, tree: &UseTree, prefix: &[String]) {
        let with = |word: &syn::Ident| [prefix, &[word.to_string()]].concat();
        let (path, name) = match tree {
            UseTree::Path(it) => return self.import(&it.tree, &with(&it.ident)),
            UseTree::Group(it) => return it.items.iter().for_each(|it| self.import(it, prefix)),
            UseTree::Glob(_) => return drop(self.mention(prefix)),
            UseTree::Name(it) => (with(&it.ident), &it.ident),
            UseTree::Rename(it) => (with(&it.ident), &it.rename),
        };
        let meaning = self.mention(&path);
        self.whole.imported.insert([&self.module[..], &[name.to_string()]].concat(), meaning);
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item_mod(&mut self, item: &ItemMod) {
        if !is_for_tests(&item.attrs) {
            self.module.push(item.ident.to_string());
            self.whole.modules.insert(self.module.clone());
            if item.content.is_some() {
                visit::visit_item_mod(self, item)
            } else {
                self.read()
            }
            self.module.pop();
        }
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        self.import(&item.tree, &[]);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mention(&Vec::from_iter(path.segments.iter().map(|it| it.ident.to_string())));
        visit::visit_path(self, path);
    }
}

impl Crate {
    /// The module that defines what the path names, through any number of re-exports.
    fn home(&self, mut path: Name) -> Name {
        for _ in 0..self.modules.len() {
            let depth =
                (1..=path.len()).take_while(|&it| self.modules.contains(&path[..it])).count();
            match path.get(..=depth).and_then(|item| self.imported.get(item)) {
                Some(meaning) if *meaning != path => path = meaning.clone(),
                _ => return path[..depth].to_vec(),
            }
        }
        Name::new()
    }
}

/// The modules of the crate at `root` that lie on a circle, or between two.
fn tangled(root: &Path) -> Vec<String> {
    let mut whole = Crate::default();
    Reader { whole: &mut whole, module: Name::new(), root }.read();
    let mut edges = BTreeSet::new();
    for (user, path) in &whole.mentions {
        let home = whole.home(path.clone());
        if let Some(fork) = user.iter().zip(&home).position(|(a, b)| a != b) {
            edges.insert((user[..=fork].join("::"), home[..=fork].join("::")));
        }
    }
    assert!(!edges.is_empty());
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
        if users == used {
            return users.into_iter().collect();
        }
        edges.retain(|(from, to)| used.contains(from) && users.contains(to));
    }
}

#[test]
fn no_imports_go_in_a_circle() {
    for name in ["optimize", "postlink"] {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src");
        assert_eq!(tangled(&root), [""; 0], "in {name}");
    }
}

#[test]
fn a_circle_is_found_through_re_exports_and_inner_modules() {
    let project = Project::new();
    project
        .write("lib.rs", "mod a; mod b; mod c { use crate::a::A; } pub use b::B;")
        .write("a.rs", "pub struct A; mod inner { fn f(_: crate::B) {} }");
    let with = |b: &str| tangled(&project.write("b.rs", b).path(""));
    assert_eq!(with("pub struct B; #[cfg(test)] mod tests { use crate::a::A; }"), [""; 0]);
    assert_eq!(with("pub struct B(super::a::A);"), ["a", "b"]);
}
