//! `panini inbox` and `inbox open`.

use std::path::Path;

use bytesize::ByteSize;
use jiff::{Timestamp, Unit};
use panini_node::home::{Home, Received, ReceivedState};
use panini_protocol::AnycastId;
use serde_json::{Value, json};

use crate::{
    failure::{Failure, Outcome},
    terminal::{Meter, Output, note},
    unlocking,
};

pub fn list(home: &Home, output: Output) -> Outcome {
    let all = home.inbox()?;
    if all.is_empty() {
        note("nothing is stored here; a listener without --sealed writes straight to its --inbox");
    }
    let line = |one: &Received| {
        format!(
            "{}  {}  {:9}  {:>10}  from {}",
            one.id,
            arrival(one),
            state(one),
            ByteSize(one.size).to_string(),
            one.sender
        )
    };
    let lines: Vec<String> = all.iter().map(line).collect();
    Ok(output.result(
        &lines.join("\n"),
        json!({ "inbox": Vec::from_iter(all.iter().map(as_json)) }),
    )?)
}

pub async fn open(
    mut home: Home,
    folder: &Path,
    ids: &[AnycastId],
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let mut chosen = home.inbox()?;
    if let Some(id) = ids
        .iter()
        .find(|id| !chosen.iter().any(|one| one.id == **id))
    {
        return Err(Failure::bad_input(format!(
            "nothing of anycast {id} is stored here; see `panini inbox`"
        )));
    }
    chosen.retain(|one| {
        one.state != ReceivedState::Deposited && (ids.is_empty() || ids.contains(&one.id))
    });
    unlocking::unlock(&mut home, passphrase_file, &[]).await?;
    let (folder, tried) = (folder.to_owned(), chosen.len());
    // On a thread of its own, so that a signal is heard during a long file.
    let opening = tokio::task::spawn_blocking(move || {
        let (meter, mut lines, mut opened, mut failures) =
            (Meter::default(), Vec::new(), Vec::new(), Vec::new());
        for one in chosen {
            match home.open_received(&one, &folder, |done| {
                meter.advance("opening", done, Some(one.size))
            }) {
                Ok(Some(path)) => {
                    let mut json = as_json(&one);
                    (json["state"], json["path"]) =
                        ("opened".into(), path.to_string_lossy().into());
                    lines.push(path.display().to_string());
                    opened.push(json);
                }
                Ok(None) => {}
                Err(error) => {
                    failures.push(Failure::from(error).after(format!("cannot open {}: ", one.id)))
                }
            }
            meter.clear();
        }
        (lines, opened, failures)
    });
    let (lines, opened, failures) = opening.await.map_err(Failure::failed)?;
    match tried - failures.len() {
        0 if tried == 0 => note("there is nothing to open; see `panini inbox`"),
        tried => note(format_args!(
            "messages for you: {} of {tried}",
            opened.len()
        )),
    }
    output.result(
        &lines.join("\n"),
        json!({ "tried": tried, "opened": opened }),
    )?;
    Failure::join(failures)
}

fn state(one: &Received) -> &'static str {
    match one.state {
        ReceivedState::Deposited => "deposited",
        ReceivedState::Opened => "opened",
        _ => "sealed",
    }
}

fn arrival(one: &Received) -> Timestamp {
    Timestamp::try_from(one.at)
        .and_then(|at| at.round(Unit::Second))
        .unwrap_or_default()
}

fn as_json(one: &Received) -> Value {
    json!({
        "id": one.id.to_string(),
        "ordinal": one.ordinal,
        "sender": one.sender.to_string(),
        "size": one.size,
        "at": arrival(one).to_string(),
        "state": state(one),
    })
}
