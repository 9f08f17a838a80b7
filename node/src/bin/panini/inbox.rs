//! `panini inbox` and `inbox open`.

use std::{
    io,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
};

use bytesize::ByteSize;
use jiff::{Timestamp, Unit};
use panini_node::home::{Home, Received, ReceivedState};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::{
    failure::{Failure, Outcome},
    inputs,
    terminal::{Meter, Output, note, warn},
    unlocking,
};

/// A reader cannot know whether the others have been reached yet.
pub const WAIT_BEFORE_ACTING: &str = "before you act on a message, wait until all of its group has had time to get it. Whoever keeps some of you offline, and sees you act at once, learns that the reader is among the others";

pub fn warn_of_damage(home: &Home) -> Outcome {
    for (id, path) in home.damaged_receipts()? {
        warn(format_args!(
            "{} is damaged, so that message cannot be opened; restore the file from a backup, or clear it away with `panini erase {id}`",
            path.display()
        ));
    }
    Ok(())
}

/// The thread that opens. Dropping this stops it, and waits until it has removed its draft.
struct Opener {
    is_stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Opener {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

pub fn list(home: &Home, output: Output) -> Outcome {
    let all = home.inbox()?;
    warn_of_damage(home)?;
    unlocking::warn_if_classical(home);
    if all.is_empty() {
        note("nothing is stored here; a listener without --sealed writes straight to its --inbox");
    }
    let names = home.names();
    let line = |one: &Received| {
        format!(
            "{}  {}  {:9}  {:>10}  from {}{}",
            one.id,
            arrival(one),
            state(one),
            ByteSize(one.size).to_string(),
            names.get(&one.sender).unwrap_or(&one.sender.to_string()),
            if one.is_rehearsal {
                " (a rehearsal)"
            } else {
                ""
            }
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
    ids: &[String],
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let (ids, mut chosen) = (inputs::ids(&home, ids)?, home.inbox()?);
    warn_of_damage(&home)?;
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
    let upkeep = unlocking::unlock_untouched(&mut home, passphrase_file, &[]).await?;
    let (tried, is_stopped) = (chosen.len(), Arc::<AtomicBool>::default());
    let rehearsals = chosen.iter().filter(|one| one.is_rehearsal).count();
    let mut opening = (tried > 0).then(|| home.open_into(folder)).transpose()?;
    let (stop, (done, outcomes)) = (is_stopped.clone(), oneshot::channel());
    // On a thread of its own, so that a signal is heard during a long file.
    let work = move || {
        let (meter, mut outcomes) = (Meter::default(), Vec::new());
        for one in chosen {
            let Some(opening) = opening.as_mut().filter(|_| !stop.load(Relaxed)) else {
                return;
            };
            let outcome = opening.open(&one, |done| {
                meter.advance("opening", done, Some(one.size));
                (!stop.load(Relaxed))
                    .then_some(())
                    .ok_or(io::ErrorKind::Interrupted.into())
            });
            meter.clear();
            outcomes.push((one, outcome));
        }
        opening.into_iter().for_each(|opening| opening.finish());
        upkeep();
        done.send(outcomes).ok();
    };
    let _opener = Opener {
        is_stopped,
        thread: Some(thread::Builder::new().spawn(work)?),
    };
    let (mut lines, mut opened, mut failures) = (Vec::new(), Vec::new(), Vec::new());
    for (one, outcome) in outcomes.await.map_err(Failure::failed)? {
        match outcome {
            Ok(Some(path)) => {
                let mut json = as_json(&one);
                (json["state"], json["path"]) = ("opened".into(), path.to_string_lossy().into());
                lines.push(path.display().to_string());
                opened.push(json);
            }
            Ok(None) => {}
            Err(error) => {
                failures.push(Failure::from(error).after(format!("cannot open {}: ", one.id)))
            }
        }
    }
    match (tried - failures.len(), opened.len()) {
        _ if tried == 0 => note("there is nothing to open; see `panini inbox`"),
        (0, _) => {}
        (1, 0) => note("1 message has arrived. You were not picked to read it"),
        (1, _) => note("1 message has arrived, and you were picked to read it"),
        (tried, 0) => note(format_args!(
            "{tried} messages have arrived. You were not picked to read any"
        )),
        (tried, read) => note(format_args!(
            "{tried} messages have arrived, and you were picked to read {read}"
        )),
    }
    match rehearsals {
        0 => {}
        _ if tried == 1 => {
            note("it was only a rehearsal, and says nothing about who would read the real one")
        }
        _ => note(format_args!(
            "rehearsals among them: {rehearsals}. Those say nothing about who would read a real one"
        )),
    }
    if opened.iter().any(|json| json["rehearsal"] == false) {
        note(WAIT_BEFORE_ACTING);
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
        "rehearsal": one.is_rehearsal,
    })
}
