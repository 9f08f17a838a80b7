//! Submissions to a ring of five. Only the members' own pass, each once and bit for bit.

use std::sync::LazyLock;

use panini_fuzz::{script, steps};

use crate::{
    SecretBytes,
    crypto::submission::{Context, Key, SignedKeys, Submissions, all_distinct},
    tests::simulation::{ring_of, rng},
};

pub const MEMORY: u64 = 2 << 20;

const MEMBERS: usize = 5;

/// The ring, and two submissions from each of its members.
static GENUINE: LazyLock<(Context, Vec<[SecretBytes; 2]>)> = LazyLock::new(|| {
    let mut rng = rng(1);
    let (context, secrets) = ring_of(MEMBERS, &mut rng);
    let mut submit = |secret| context.submit(secret, &Key::random(&mut rng), &mut rng);
    let submissions = (secrets.iter())
        .map(|secret| [(); 2].map(|()| submit(secret).unwrap()))
        .collect();
    (context, submissions)
});

/// A step's kind picks a genuine submission, or else its bytes are one.
pub fn run(input: &[u8]) -> bool {
    let (context, genuine) = &*GENUINE;
    let (mut submissions, mut authors) = (Submissions::default(), Vec::new());
    for (kind, bytes) in steps(input).take(MEMBERS) {
        let picked = genuine.as_flattened().get(usize::from(kind));
        let submission = picked.cloned().unwrap_or_else(|| bytes.to_vec().into());
        authors.push(genuine.iter().position(|own| own.contains(&submission)));
        submissions.push(context, submission);
    }
    let verdict = submissions
        .verify(context)
        .and_then(SignedKeys::check_links);
    let are_honest = !authors.contains(&None) && all_distinct(authors.iter());
    assert_eq!(verdict.is_ok(), are_honest);
    are_honest
}

pub fn seeds() -> Vec<Vec<u8>> {
    let written = || GENUINE.1.iter().map(|own| (u8::MAX, &own[0]));
    vec![
        script(written().take(1)),
        script(written()),
        script([0, 3, 4].map(|kind| (kind, b""))),
    ]
}
