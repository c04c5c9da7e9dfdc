//! Reads `laneway.toml` into tables and settings, each with its line.

use std::fs;

use anyhow::{Context, Result, anyhow, bail, ensure};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::FILE;
use super::keys::{Keys, Setting, Takes};
use super::mistakes::{Mistakes, Place, closest};
use crate::run::Progress;

/// Keys are only ever added within a version.
const VERSION: u32 = 1;

const TOP_KEYS: [&str; 3] = ["executable", "library", "version"];
const TABLE_KEYS: [&str; 2] = ["path", "name"];
/// All the files share one set of threads.
const JOBS: &str = "jobs";

#[derive(Default)]
pub struct Manifest {
    pub defaults: Vec<Setting>,
    /// In the file's order.
    pub tables: Vec<Table>,
}

pub struct Table {
    pub is_library: bool,
    pub place: Place,
    /// None after a mistake.
    pub path: Option<(Place, String)>,
    pub name: Option<(Place, String)>,
    pub settings: Vec<Setting>,
}

type Value<'a> = Spanned<DeValue<'a>>;

impl Manifest {
    /// Leaves out what is mistaken.
    pub fn read(keys: &Keys, mistakes: &mut Mistakes) -> Result<Self> {
        let bytes = fs::read(FILE).with_context(|| format!("cannot read {FILE}"))?;
        let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
        // A shell would take the carriage returns in a long workload for text.
        let text = text.replace("\r\n", "\n");
        let mut reader = Reader { text: &text, keys, mistakes };
        if is_malformed {
            let place = reader.place(text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
            bail!("{place}: this is not UTF-8. Save the file in that encoding.");
        }
        // What follows a mistake of syntax is read wrongly, so only the first is told.
        let top = DeTable::parse(&text).map_err(|error| {
            let place = reader.place(error.span().map_or(0, |it| it.start));
            anyhow!("{place}: this is not TOML: {}", error.message())
        })?;
        reader.manifest(top.get_ref())
    }

    /// Drops the settings that cannot be used with those of the command line, and says so.
    pub fn yield_to(&mut self, given: &[Setting], keys: &Keys) {
        let of_tables = self.tables.iter_mut().map(|it| &mut it.settings);
        for settings in [&mut self.defaults].into_iter().chain(of_tables) {
            settings.retain(|Setting { key, place, .. }| {
                let rival = given.iter().find(|it| keys.conflict(&it.key, key));
                if let Some(Setting { key: flag, .. }) = rival {
                    Progress::note(&format!("{place}: `{key}` is left out, because of --{flag}."));
                }
                rival.is_none()
            });
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    keys: &'a Keys,
    mistakes: &'a mut Mistakes,
}

impl Reader<'_> {
    fn place(&self, offset: usize) -> Place {
        Place::Line(1 + self.text.bytes().take(offset).filter(|&it| it == b'\n').count())
    }

    fn manifest(&mut self, top: &DeTable<'_>) -> Result<Manifest> {
        if let Some(version) = top.get("version") {
            ensure!(
                version.get_ref().as_integer().is_some_and(|it| it.as_str() == VERSION.to_string()),
                "{}: this laneway reads only `version = {VERSION}`. For a later one, upgrade it.",
                self.place(version.span().start)
            );
        }
        let mut manifest = Manifest::default();
        for (key, value) in top {
            let (place, key) = (self.place(key.span().start), &**key.get_ref());
            match key {
                "version" => {}
                "executable" | "library" => manifest.tables.extend(self.tables(key, place, value)),
                "path" | "name" => self
                    .mistakes
                    .add(place, format!("`{key}` belongs in an [[executable]] or a [[library]]")),
                _ => manifest.defaults.extend(self.setting(key, place, value, &TOP_KEYS)),
            }
        }
        manifest.tables.sort_by_key(|it| it.place);
        if manifest.tables.is_empty() {
            self.mistakes.report()?;
            bail!("{FILE} has no [[executable]] and no [[library]]. Add one, with its `path`.");
        }
        Ok(manifest)
    }

    fn tables(&mut self, kind: &str, place: Place, value: &Value<'_>) -> Vec<Table> {
        let items = value.get_ref().as_array().map(|all| {
            let tables = all.iter().map(|it| Some((it.span().start, it.get_ref().as_table()?)));
            tables.collect::<Option<Vec<_>>>()
        });
        let Some(items) = items.flatten() else {
            let advice = format!("write [[{kind}]], in two pairs of brackets, above each `path`");
            self.mistakes.add(place, advice);
            return Vec::new();
        };
        items.into_iter().map(|(start, it)| self.table(kind, self.place(start), it)).collect()
    }

    fn table(&mut self, kind: &str, place: Place, entries: &DeTable<'_>) -> Table {
        let (path, name, settings) = Default::default();
        let mut table = Table { is_library: kind == "library", place, path, name, settings };
        if !entries.contains_key("path") {
            self.mistakes.add(place, format!("this [[{kind}]] has no `path`"));
        }
        for (key, value) in entries {
            let (place, key) = (self.place(key.span().start), &**key.get_ref());
            let mut text = || {
                let text = scalar(key, Takes::File, value.get_ref());
                self.mistakes.note(place, text).map(|it| (place, it))
            };
            match key {
                "path" => table.path = text(),
                "name" => table.name = text(),
                JOBS | "version" => self.mistakes.add(
                    place,
                    format!("`{key}` is for the whole project: move it above the first table"),
                ),
                _ => table.settings.extend(self.setting(key, place, value, &TABLE_KEYS)),
            }
        }
        table
    }

    /// `others` are the keys that may stand there and are no options.
    fn setting(
        &mut self,
        key: &str,
        place: Place,
        value: &Value<'_>,
        others: &[&'static str],
    ) -> Option<Setting> {
        let keys = self.keys;
        let Some(takes) = keys.takes(key) else {
            let advice = match closest(key, keys.names().chain(others.iter().copied())) {
                Some(known) => format!("Did you mean `{known}`?"),
                None => "`laneway optimize --help` lists the options.".to_owned(),
            };
            self.mistakes.add(place, format!("there is no key `{key}`. {advice}"));
            return None;
        };
        let items = match value.get_ref() {
            DeValue::Boolean(false) => Vec::new(),
            DeValue::Array(items) if keys.is_repeatable(key) => items.iter().collect(),
            _ => vec![value],
        };
        let read = |item: &Value<'_>| {
            let place = self.place(item.span().start);
            let text = scalar(key, takes, item.get_ref());
            let checked = text.and_then(|text| keys.check(key, &text).map(|()| (place, text)));
            self.mistakes.note(place, checked)
        };
        let values = Vec::from_iter(items.into_iter().map(read));
        Some(Setting { key: key.to_owned(), place, values: values.into_iter().flatten().collect() })
    }
}

/// The value as it would be written on the command line.
fn scalar(key: &str, takes: Takes, value: &DeValue<'_>) -> Result<String> {
    match (takes, value) {
        (Takes::Nothing, DeValue::Boolean(true)) => Ok("true".to_owned()),
        (Takes::Workload | Takes::File | Takes::Other, DeValue::String(text)) => {
            Ok(text.to_string())
        }
        (Takes::Other, DeValue::Float(number)) => Ok(number.as_str().to_owned()),
        (Takes::Other, DeValue::Integer(number)) => {
            let number = i128::from_str_radix(number.as_str(), number.radix());
            Ok(number.with_context(|| format!("`{key}` is too large"))?.to_string())
        }
        _ => {
            let expected = match takes {
                Takes::Nothing => "true or false",
                Takes::Workload => "a command in quotes",
                Takes::File => "a name in quotes",
                Takes::Other => "a number, or a word in quotes",
            };
            let found = value.type_str();
            let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
            bail!("`{key}` takes {expected}, and this is {article} {found}")
        }
    }
}
