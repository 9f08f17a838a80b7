//! One frame: whatever decodes encodes back to the same bytes, and nothing decodes unsigned.

use std::time::Duration;

use super::cast::{ROUNDS, SENDER, record};
use crate::{
    AnycastId, Refusal,
    crypto::{
        disarming::{Token, TokenLock},
        passphrase::Proof,
        ratchet::Steps,
    },
    request::{Answer, Body, RequestKind, Standing, SwitchRequest, Trigger},
    tests::simulation::Path,
    wire::{
        message::Message,
        shuffle::{Claim, ShuffleMessage, Statement},
    },
};

pub const MEMORY: u64 = 256 << 10;

pub fn run(input: &[u8]) -> bool {
    assert!(Message::verify(&input.to_vec().into(), &SENDER.public).is_err());
    Message::verify(&SENDER.sign(input), &SENDER.public)
        .map(|(id, message)| assert_eq!(message.encode(id), input))
        .is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let answers = [
        Answer::Done,
        Answer::SendFrom(8),
        Answer::Refused(Refusal::Spent),
        Answer::Standing(Standing::Armed {
            left: Duration::from_secs(60),
        }),
        Answer::Standing(Standing::Firing { waiting: 1 }),
        Answer::Standing(Standing::Fired { missed: 2 }),
        Answer::Standing(Standing::Disarmed),
        Answer::Standing(Standing::Stopped),
        Answer::Receivers([1; 16], vec![(somebody(), "example.org:1".into())]),
        Answer::Token {
            token: Token([8; 32].into()),
            voucher: [9; 32],
            was_late: true,
        },
        Answer::Switches(vec![AnycastId([3; 16])]),
        Answer::Note("a note".into()),
    ];
    let requests = tasks().map(|kind| Message::PeerRequest([2; 16], kind));
    let answers = answers.map(|answer| Message::Answer([2; 16], answer));
    let said = |claim| {
        ShuffleMessage::Statement(Statement {
            view: [5; 32],
            place: 1,
            claim,
            run: None,
        })
    };
    let of_blame = [
        ShuffleMessage::SeedRequest,
        said(Claim::Complaint([6; 32])),
        said(Claim::Seed([6; 32])),
        said(Claim::NoGo([6; 32], [7; 32])),
    ];
    let answers = [&answers[..], &of_blame.map(Message::Shuffle)].concat();
    let stored = [
        include_str!("../frames-1-hybrid.txt"),
        include_str!("../frames-1-ahead.txt"),
    ];
    let stored = stored
        .into_iter()
        .flat_map(|file| file.lines().skip(1))
        .map(|line| hex::decode(&line[..line.len() - 128]).unwrap());
    (ROUNDS.into_iter().flat_map(record))
        .filter(|(path, _)| matches!(path, Path::ToReceiver(0) | Path::ToSender(0)))
        .map(|(_, frame)| frame)
        .chain(stored)
        .chain((requests.iter().chain(&answers)).map(|message| message.encode(AnycastId([1; 16]))))
        .collect()
}

/// One of each kind.
pub fn tasks() -> [RequestKind; 26] {
    let (owner, keys) = (SENDER.public, || vec![[3; 48]; 2]);
    let proof = || Proof([7; 32].into());
    let (token, lock) = (
        || Token([8; 32].into()),
        TokenLock {
            digest: [6; 32],
            voucher: [9; 32],
        },
    );
    let trigger = || Trigger {
        after: Duration::from_secs(5),
        lock: [6; 32],
        receivers: vec![(owner, "host:1".into())],
        wrapped_keys: keys(),
    };
    let body = Body {
        size: 1 << 20,
        digest: [4; 32],
        chunked: true,
    };
    [
        RequestKind::Keep,
        RequestKind::Check { size: 9 },
        RequestKind::Deliver {
            body,
            wrapped_keys: keys(),
        },
        RequestKind::Deposit {
            body,
            commitment: [5; 32],
            keeper: owner,
        },
        RequestKind::Release {
            owner,
            wrapped_keys: keys(),
        },
        RequestKind::Withdraw { owner },
        RequestKind::Switch(SwitchRequest::Ask),
        RequestKind::Switch(SwitchRequest::Entrust(trigger())),
        RequestKind::Switch(SwitchRequest::Status),
        RequestKind::Switch(SwitchRequest::CheckIn(proof())),
        RequestKind::Switch(SwitchRequest::Disarm(proof())),
        RequestKind::Switch(SwitchRequest::Receivers),
        RequestKind::Switch(SwitchRequest::Readdress(
            proof(),
            vec![(somebody(), "[::1]:2".into())],
        )),
        RequestKind::Erase,
        RequestKind::RatchetedDeliver {
            body,
            wrapped_keys: keys(),
            steps: Steps { own: 1, next: 2 },
        },
        RequestKind::LockedDeposit {
            body,
            threshold: 1,
            keepers: vec![(owner, [5; 32])],
            lock,
        },
        RequestKind::ShowToken {
            owner,
            token: token(),
        },
        RequestKind::AskForToken { owner },
        RequestKind::Switch(SwitchRequest::EntrustLocked(
            trigger(),
            lock,
            "a note".into(),
        )),
        RequestKind::Switch(SwitchRequest::ShowToken(token())),
        RequestKind::Switch(SwitchRequest::List),
        RequestKind::Switch(SwitchRequest::Note),
        RequestKind::Switch(SwitchRequest::CheckInFor(
            proof(),
            std::time::Duration::from_secs(9),
        )),
        RequestKind::Switch(SwitchRequest::Relock {
            old: proof(),
            new: proof(),
            lock,
        }),
        RequestKind::NewLock { owner, lock },
        RequestKind::Switch(SwitchRequest::LeaveNote(proof(), "a note".into())),
    ]
}

fn somebody() -> crate::PublicIdentity {
    crate::Identity::generate(&mut crate::tests::simulation::rng(1)).public()
}

/// Each file holds the signer's key, and then frames in the released format: one of each kind, the
/// requests and answers of the second revision, and a timed ring.
#[test]
fn stored_frames_of_version_1_verify_and_mean_the_same() {
    check_stored(include_str!("../frames-1.txt"), 1..=10);
    check_stored(include_str!("../frames-1-revised.txt"), 9..=10);
    check_stored(include_str!("../frames-1-timed.txt"), 21..=21);
    check_stored(include_str!("../frames-1-hybrid.txt"), 22..=28);
    check_stored(include_str!("../frames-1-ahead.txt"), 29..=31);
    check_stored(include_str!("../frames-1-changes.txt"), 9..=9);
}

fn check_stored(file: &str, expected: std::ops::RangeInclusive<u8>) {
    let mut lines = file.lines();
    let signer = lines.next().unwrap().parse().unwrap();
    let (today, mut types) = (seeds(), std::collections::BTreeSet::new());
    for line in lines {
        let frame = hex::decode(line).unwrap();
        let (id, message) = Message::verify(&frame.clone().into(), &signer).unwrap();
        assert_eq!(message.encode(id), frame[..frame.len() - 64]);
        if matches!(message, Message::PeerRequest(..) | Message::Answer(..)) {
            assert!(today.contains(&message.encode(id)), "{line}");
        }
        types.insert(frame[1]);
    }
    assert!(types.into_iter().eq(expected));
}
