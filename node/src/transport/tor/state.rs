//! Whether this machine's own `tor` has a network. Without one, every peer seems to be away.

use std::{
    io,
    sync::{PoisonError, RwLock},
    time::Duration,
};

use tokio::{sync::Mutex, time::Instant};

use super::{
    control::{Control, Route},
    endpoint::Endpoint,
    socks::given_socks,
};

/// Many dials fail together, and one answer serves them all.
const ANSWER_HOLDS_FOR: Duration = Duration::from_secs(2);

static CONTROL: RwLock<Option<Endpoint>> = RwLock::new(None);

/// Says where `tor`'s control port is, for this whole process. After a dial has failed, it is asked
/// whether `tor` has a network. The default is `/run/tor/control`, and then 127.0.0.1:9051. When a dial
/// hangs, it is told the onion address to look up again, but 127.0.0.1:9051 only if it is given here.
pub fn set_control(endpoint: Endpoint) {
    *CONTROL.write().unwrap_or_else(PoisonError::into_inner) = Some(endpoint);
}

/// The control port, unless it is the default.
pub(super) fn given_control() -> Option<Endpoint> {
    CONTROL
        .read()
        .unwrap_or_else(PoisonError::into_inner)
        .clone()
}

/// What is wrong with the `tor` that this process dials through, if it says that anything is.
pub(crate) async fn trouble() -> Option<String> {
    static LATEST: Mutex<Option<(Instant, Option<String>)>> = Mutex::const_new(None);
    let given = given_control();
    // The usual control port would be that of another `tor`.
    if given.is_none() && given_socks().is_some() {
        return None;
    }
    let mut latest = LATEST.lock().await;
    latest.take_if(|(at, _)| at.elapsed() > ANSWER_HOLDS_FOR);
    if latest.is_none() {
        let trouble = ask(&Route::Any(given)).await.ok().flatten();
        *latest = Some((Instant::now(), trouble));
    }
    latest.clone()?.1
}

pub(super) async fn ask(route: &Route) -> io::Result<Option<String>> {
    let question = "GETINFO status/bootstrap-phase status/circuit-established network-liveness";
    let reply = Control::open(route).await?.0.command(question).await?;
    let mut words = reply.iter().flat_map(|line| line.split(' '));
    let progress = words.find_map(|word| word.strip_prefix("PROGRESS=")?.parse::<u8>().ok());
    let says = |fact: &str| reply.iter().any(|line| **line == fact);
    let state = match progress {
        Some(percent @ ..100) => format!("it is {percent}% of the way to joining Tor"),
        _ if says("status/circuit-established=0") || says("network-liveness=down") => {
            "it can build no circuit".into()
        }
        _ => return Ok(None),
    };
    Ok(Some(format!(
        "your own `tor` has no network: {state}. See that this machine is online and its clock is right, and that Tor is not blocked here"
    )))
}
