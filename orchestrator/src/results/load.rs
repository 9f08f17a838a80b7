//! Reads back what a run, a sweep or an audit saved.

use std::{fs::File, io::Read, path::Path};

use panini_cli::text;
use panini_results::{ReadError, Stored};

use super::{AUDIT, RESULT, SWEEP};
use crate::exit::Failure;

/// Has room for the most rounds that a run may have.
const MAX_JSON: u64 = 2 << 30;

/// A file is known for a result, or refused, by so many bytes.
const HEAD: u64 = 64 << 10;

/// Reads a results folder of any release, or the JSON file in it.
pub fn load(path: &Path) -> Result<Stored, Failure> {
    read(path).map_err(Failure::input)
}

fn read(path: &Path) -> Result<Stored, String> {
    let file = match [RESULT, SWEEP, AUDIT]
        .map(|name| path.join(name))
        .into_iter()
        .find(|file| file.exists())
    {
        Some(file) => file,
        None if path.is_dir() => {
            return Err(format!(
                "{} holds neither {RESULT} nor {SWEEP} nor {AUDIT}; name the folder of one run, sweep or audit",
                path.display()
            ));
        }
        None => path.into(),
    };
    let name = file.display();
    let unreadable = |error: std::io::Error| format!("cannot read {name}: {error}");
    let too_large =
        || format!("{name} is over the limit of 2 GiB; check that it is the right file");
    let damaged = || {
        format!(
            "{name} is not a result of this testbed, or is damaged; name a results folder or an observer's database"
        )
    };
    let (source, mut bytes) = (File::open(&file).map_err(unreadable)?, Vec::new());
    if source.metadata().map_err(unreadable)?.len() > MAX_JSON {
        return Err(too_large());
    }
    (&source)
        .take(HEAD)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() as u64 == HEAD && !begins_like_a_result(&text::decode(&bytes).0) {
        return Err(damaged());
    }
    source
        .take(MAX_JSON - HEAD + 1)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() as u64 > MAX_JSON {
        return Err(too_large());
    }
    Stored::from_json(&text::decode(&bytes).0).map_err(|error| match error {
        ReadError::UnknownFormat(format) => {
            format!("{name} has format {format}, which this release does not know; upgrade it")
        }
        error => format!("{}: {error}", damaged()),
    })
}

/// Every result has its command near the start, also after a tool has sorted its keys.
fn begins_like_a_result(head: &str) -> bool {
    let after_key = head
        .split_once("\"command\"")
        .and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
    head.trim_start().starts_with('{')
        && after_key.is_some_and(|value| value.trim_start().starts_with("\"orchestrator "))
}
