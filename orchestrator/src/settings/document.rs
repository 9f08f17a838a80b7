//! TOML files as people save them. Every error gives the file, the line and the likely fix.

use std::{fmt::Display, ops::Range, path::Path};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    error::{Checked, SettingsError},
    values,
};

const MAX_FILE: u64 = 1_000_000;

/// The only version of plans and profiles so far. A file that names none is of this one.
const FORMAT: usize = 1;

const NO_BREAK_SPACE: char = '\u{a0}';

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
pub fn read_text(path: &Path) -> Checked<String> {
    let name = path.display();
    let bytes = panini_cli::text::read_up_to(path, MAX_FILE)
        .map_err(|error| SettingsError::file(format!("cannot read {name}"), None, error))?
        .ok_or_else(|| {
            SettingsError::file(
                &name,
                None,
                "it is over the limit of 1 MB; check that it is the right file, or split it",
            )
        })?;
    let (text, is_damaged) = panini_cli::text::decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_damaged || text.contains('\0') {
        let line = text
            .lines()
            .take_while(|line| !line.contains(['\u{fffd}', '\0']))
            .count()
            + 1;
        return Err(SettingsError::file(
            name,
            Some(line),
            "this is neither UTF-8 nor UTF-16; save the file as UTF-8",
        ));
    }
    // Text from a web page has no-break spaces, which TOML takes only in quotes and comments.
    if text.contains(NO_BREAK_SPACE) && DeTable::parse(&text).is_err() {
        return Ok(text.replace(NO_BREAK_SPACE, " "));
    }
    Ok(text)
}

#[derive(Clone, Copy)]
pub struct Document<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

/// A table whose keys are all known.
pub struct Table<'a> {
    document: Document<'a>,
    entries: &'a DeTable<'a>,
}

/// A key's value, or one item of its list.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    document: Document<'a>,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl Document<'_> {
    /// Parses the text, checks its `format`, and lets `interpret` read the top-level `keys`.
    pub fn read<T>(
        self,
        keys: &[&str],
        interpret: impl FnOnce(&Table<'_>) -> Checked<T>,
    ) -> Checked<T> {
        let root = DeTable::parse(self.text).map_err(|error| {
            let hint = "this must be TOML, with text in straight quotes, as in timeout = \"10s\"";
            self.error(
                error.span().unwrap_or_default(),
                &format!("{}; {hint}", error.message().trim()),
            )
        })?;
        let table = Table {
            document: self,
            entries: root.get_ref(),
        };
        if let Some(format) = table.field("format") {
            format.parse(|text| {
                values::count(text, FORMAT..=FORMAT).map_err(|_| {
                    format!("this release reads format {FORMAT}; upgrade it, or correct the number")
                })
            })?;
        }
        interpret(&table.knowing(&[keys, &["format"]].concat())?)
    }

    fn error(self, span: Range<usize>, message: &str) -> SettingsError {
        let line = self
            .text
            .bytes()
            .take(span.start)
            .filter(|byte| *byte == b'\n')
            .count();
        let quoted: String = self
            .text
            .lines()
            .nth(line)
            .unwrap_or_default()
            .trim()
            .chars()
            .take(100)
            .collect();
        SettingsError::file(
            self.name,
            Some(line + 1),
            format!("{message}\n    {quoted}"),
        )
    }
}

impl<'a> Table<'a> {
    fn knowing(self, keys: &[&str]) -> Checked<Self> {
        let unknown = self
            .entries
            .keys()
            .filter(|key| !keys.contains(&key.get_ref().as_ref()));
        let Some(key) = unknown.min_by_key(|key| key.span().start) else {
            return Ok(self);
        };
        let typed: String = key.get_ref().chars().take(40).collect();
        let likeness = |known: &str| strsim::jaro_winkler(&typed.to_lowercase(), known);
        let fix = match keys
            .iter()
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        {
            Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean `{nearest}`?"),
            _ => format!("the keys here are {}", keys.join(", ")),
        };
        Err(self
            .document
            .error(key.span(), &format!("unknown key `{typed}`; {fix}")))
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn field(&self, key: &str) -> Option<Field<'a>> {
        let (key, value) = self.entries.get_key_value(key)?;
        Some(Field {
            document: self.document,
            key: key.get_ref(),
            value,
        })
    }

    pub fn value<T, E: Display>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Checked<Option<T>> {
        self.field(key).map(|field| field.parse(parse)).transpose()
    }
}

impl<'a> Field<'a> {
    pub fn error(self, message: &str) -> SettingsError {
        self.document.error(self.value.span(), message)
    }

    /// Reads the value as the same flag's would be read, whatever its type in TOML.
    pub fn parse<T, E: Display>(self, parse: impl FnOnce(&str) -> Result<T, E>) -> Checked<T> {
        let text = match self.value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .unwrap_or(i128::MAX)
                .to_string(),
            DeValue::Float(number) => number.as_str().to_owned(),
            DeValue::Boolean(on) => if *on { "on" } else { "off" }.to_owned(),
            DeValue::Datetime(date) => date.to_string(),
            DeValue::Array(_) | DeValue::Table(_) => {
                return Err(self.error(&format!("`{}` takes a single value here", self.key)));
            }
        };
        parse(&text).map_err(|reason| {
            let shown: String = text.chars().take(60).collect();
            self.error(&format!("`{shown}` is wrong for `{}`: {reason}", self.key))
        })
    }

    /// The items of a list. A single value is a list of one.
    pub fn items(self) -> Checked<Vec<Self>> {
        match self.value.get_ref() {
            DeValue::Array(items) if items.is_empty() => Err(self.error(&format!(
                "`{}` is empty; give it a value, or remove it",
                self.key
            ))),
            DeValue::Array(items) => Ok(items.iter().map(|value| Self { value, ..self }).collect()),
            _ => Ok(vec![self]),
        }
    }

    pub fn table(self, keys: &[&str]) -> Checked<Table<'a>> {
        match self.value.get_ref() {
            DeValue::Table(entries) => Table {
                document: self.document,
                entries,
            }
            .knowing(keys),
            _ => Err(self.error(&format!(
                "`{0}` must be a section; write [{0}] on a line of its own",
                self.key
            ))),
        }
    }
}
