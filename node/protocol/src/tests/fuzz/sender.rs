//! A sender, whose receivers sign anything. The first step chooses the kind of round.

use std::time::Duration;

use panini_fuzz::{script, steps};

use super::cast::{RECEIVERS, ROUNDS, SENDER, record, start};
use crate::{
    sender::{Action, Milestone},
    tests::simulation::Path,
    wire::message::Message,
};

pub const MEMORY: u64 = 2 << 20;

/// The steps below these are frames, from the two receivers and from one that is not in the order.
const SUBMISSION: u8 = 3;
const LINK_LOST: u8 = 4;
const PAUSE: u8 = 5;

pub fn run(input: &[u8]) -> bool {
    let (mut steps, mut rng, mut now) = (steps(input), SENDER.rng(), Duration::ZERO);
    let mut anycast = start(steps.next().map_or(0, |(round, _)| round), &mut rng);
    let (mut verified, mut outcome) = (false, None);
    loop {
        while let Some(action) = anycast.poll(now, &mut rng) {
            assert_eq!(outcome, None, "{action:?} follows the end");
            match action {
                Action::Broadcast(frame)
                | Action::Send { frame, .. }
                | Action::Redial { frame, .. } => {
                    let (_, message) = Message::verify(&frame, &SENDER.public).unwrap();
                    assert!(verified || !matches!(message, Message::Distribution(_)));
                }
                Action::Reached(milestone) => verified |= milestone == Milestone::KeysVerified,
                Action::Finished(result) => outcome = Some(result),
            }
        }
        let Some((kind, bytes)) = steps.next() else {
            break;
        };
        match kind % 6 {
            SUBMISSION => anycast.on_submission(bytes.to_vec().into(), now),
            LINK_LOST => anycast.on_link_lost(bytes.len() % 2, String::new()),
            PAUSE => now += Duration::from_secs(bytes.len() as u64),
            from => {
                let from = usize::from(from);
                anycast.on_frame(from, &RECEIVERS[from % 2].sign(bytes), now);
            }
        }
    }
    if outcome.is_none() {
        let last = anycast.poll(anycast.deadline(), &mut rng);
        assert!(matches!(last, Some(Action::Finished(Err(_)))), "{last:?}");
    }
    let succeeded = outcome == Some(Ok(()));
    assert!(verified || !succeeded);
    succeeded
}

pub fn seeds() -> Vec<Vec<u8>> {
    let step = |(path, bytes)| match path {
        Path::ToSender(from) => Some((from as u8, bytes)),
        Path::Anonymous(_) => Some((SUBMISSION, bytes)),
        Path::ToReceiver(_) => None,
    };
    let seed = |round| {
        let packets = record(round).into_iter().filter_map(step);
        script([(round, Vec::new())].into_iter().chain(packets))
    };
    ROUNDS.map(seed).into()
}
