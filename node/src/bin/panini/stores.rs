//! `panini list`, `erase` and `tidy`.

use bytesize::ByteSize;
use panini_node::home::{Card, Home, SendSettings, Sent, SentState};
use panini_protocol::AnycastId;
use serde_json::json;

use crate::{
    failure::{Failure, Outcome},
    terminal::{Output, note},
};

pub fn list(home: &Home, output: Output) -> Outcome {
    let (mut lines, mut sent, mut held) = (Vec::new(), Vec::new(), Vec::new());
    for Sent {
        id,
        receivers,
        state,
        ..
    } in home.sent()?
    {
        let state = match state {
            SentState::Prepared => "prepared",
            SentState::Unfinished => "unfinished",
            SentState::Delivered => "delivered",
            _ => "erased",
        };
        let names: Vec<&str> = receivers.iter().map(Card::name).collect();
        lines.push(format!("{id}  {state:10}  to {}", names.join(", ")));
        let cards: Vec<String> = receivers.iter().map(Card::to_string).collect();
        sent.push(json!({ "id": id.to_string(), "state": state, "receivers": cards }));
    }
    for holding in home.holdings()? {
        let sender = holding.sender.to_string();
        lines.push(format!(
            "from {sender}, with {} of its quota used",
            ByteSize(holding.charged)
        ));
        let [keys, deposits] = [&holding.keys, &holding.deposits]
            .map(|ids| ids.iter().map(AnycastId::to_string).collect::<Vec<_>>());
        lines.extend(keys.iter().map(|id| format!("{id}  a key")));
        lines.extend(
            deposits
                .iter()
                .map(|id| format!("{id}  the body of a switch")),
        );
        held.push(json!({ "sender": sender, "charged": holding.charged, "keys": keys, "deposits": deposits }));
    }
    if lines.is_empty() {
        note("this home holds no keys");
    }
    Ok(output.result(&lines.join("\n"), json!({ "sent": sent, "held": held }))?)
}

pub async fn erase(home: &Home, ids: &[AnycastId], local: bool, output: Output) -> Outcome {
    let (sent, switches) = (home.sent()?, home.switches().known()?);
    let outbox = home.outbox(SendSettings::default())?;
    let (mut erased, mut failures) = (Vec::new(), Vec::new());
    for &id in ids {
        let outcome = match !local && sent.iter().any(|sent| sent.id == id) {
            true => outbox.erase(id).await.map(|()| true),
            false => home.erase(id),
        };
        match outcome {
            Ok(true) => erased.push(id.to_string()),
            Ok(false) if switches.iter().any(|switch| switch.id == id) => {
                failures.push(Failure::bad_input(format!(
                    "{id} is a switch, and has no keys here; `panini switch disarm` cancels it"
                )));
            }
            Ok(false) => failures.push(Failure::bad_input(format!(
                "this home holds nothing of anycast {id}; see `panini list`"
            ))),
            Err(error) => failures.push(error.into()),
        }
    }
    let lines: Vec<String> = erased.iter().map(|id| format!("erased {id}")).collect();
    output.result(&lines.join("\n"), json!({ "erased": erased }))?;
    Failure::join(failures)
}

pub fn tidy(home: &Home, output: Output) -> Outcome {
    let freed = home.tidy()?;
    note(
        "move the inbox's files to another disk, if you have not: a sender could tell from the free space that they are there",
    );
    Ok(output.result(
        &format!("gave back {} of quota", ByteSize(freed)),
        json!({ "freed": freed }),
    )?)
}
