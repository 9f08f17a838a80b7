//! The guide's commands as they stand in the docs. Those that need Tor run on a private network.

use std::{
    fs,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use crate::{
    actual_tor::{SCRIPTS, beside_tor, can_run_tor},
    skip::skip,
    test_homes::{PANINI, Ran, TestHomes, files_under},
};

/// After the guide: a group with both kinds of card, and an onion service on another `tor`.
const MIXED_GROUP: &str = r#"
panini --home plain init --name plain --address 127.0.0.1:7401 > mixed.cards
panini --home onion init --name onion --tor --tor-control 9061 >> mixed.cards
for name in plain onion; do
  panini --home $name listen --trust owner.card --inbox $name-inbox --tor-control 9061 2> $name.log &
done
until grep -qs "reachable over Tor" onion.log; do sleep 1; done
panini --home owner send --to mixed.cards --actual 2 --wait 1h --passphrase-file owner.pass note.txt
until [ "$(cat plain-inbox/* onion-inbox/* | grep -c noon)" = 2 ]; do sleep 1; done
"#;

fn commands(page: &str) -> String {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/panini");
    let page = fs::read_to_string(docs.join(page)).unwrap();
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix("sh\n"))
        .collect()
}

#[test]
fn two_of_three_keepers_fire_over_tor_to_sealed_receivers_who_are_never_online_together() {
    if !can_run_tor() {
        return skip("tor, and unshare with the right to make a network namespace");
    }
    let homes = TestHomes::asleep(&[]);
    let folder = homes.path("guide");
    // A private network is faster than the public one, and a busy machine may miss a deadline.
    let script = commands("guide.md")
        .replace("timeout 2m", "timeout 8")
        .replace("--after 10m", "--after 7d")
        .replace("sleep 10", "sleep 1")
        + MIXED_GROUP
        // It shares this network, which takes a while to start.
        + &format!("mkdir mixers && cd mixers && '{SCRIPTS}/tor-mixers'\n");
    let (mut shell, began) = (
        beside_tor(&homes, "guide", &["sh", "-eux", "-c", &script]),
        Instant::now(),
    );
    let mut is_silent = false;
    while !shell.has_ended() {
        assert!(
            began.elapsed() < Duration::from_secs(900),
            "{}",
            homes.log("guide")
        );
        if !is_silent && homes.log("guide").contains("+ kill") {
            is_silent = true;
            ["guide/keeper-1", "guide/keeper-2"]
                .iter()
                .for_each(|keeper| homes.let_the_deadline_pass(keeper));
        }
        thread::sleep(Duration::from_millis(200));
    }
    assert!(shell.0.wait().unwrap().success(), "{}", homes.log("guide"));

    let holders = |name: &str, text: &str| {
        let has_it = |friend: &&str| {
            fs::read_to_string(folder.join(format!("{friend}-opened/{name}")))
                .is_ok_and(|found| found.contains(text))
        };
        Vec::from_iter(["friend-1", "friend-2"].into_iter().filter(has_it))
    };
    assert_eq!(holders("secret.txt", "floorboard").len(), 1);
    assert_eq!(holders("note.txt", "noon").len(), 1);
    assert_eq!(holders("note.txt", "noon"), holders("change.txt", "one"));
    let opened = ["friend-1", "friend-2"]
        .map(|friend| files_under(&folder.join(format!("{friend}-opened"))).len());
    assert_eq!(opened[0] + opened[1], 3);
    let events = fs::read_to_string(folder.join("events.log")).unwrap();
    assert_eq!(
        (
            events.matches("\"reminder\"").count(),
            events.matches("\"firing\"").count()
        ),
        (2, 2),
        "{events}"
    );
}

#[test]
fn a_year_with_a_switch_ends_with_the_final_draft_at_one_friend() {
    let homes = TestHomes::asleep(&[]);
    let script = commands("year.md").replace("127.0.0.1", &homes.host.to_string());
    let script = format!("trap 'kill $(cat ./*.pid) || true' EXIT\n{script}");
    let programs = Path::new(PANINI).parent().unwrap().display();
    let mut shell = Command::new("timeout");
    shell
        .args(["300", "sh", "-eux", "-c", &script])
        .env(
            "PATH",
            format!("{programs}:{}", std::env::var("PATH").unwrap()),
        )
        .current_dir(homes.path(""));
    let printed = Ran::from(shell.output().unwrap()).ok();
    assert!(printed.ends_with("The final draft."), "{printed}");
    assert!(
        printed.contains("Ann: reached") && printed.contains("fires in 30 days"),
        "{printed}"
    );
    let opened = ["ann", "ben"].map(|friend| files_under(&homes.path(&format!("{friend}-opened"))));
    assert_eq!(opened.concat().len(), 2, "{opened:?}");
}
