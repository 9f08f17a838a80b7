//! `--wait`: receivers who are never online together.

use crate::test_homes::{TestHomes, files_under, wait_until};

const NAMES: [&str; 3] = ["a", "b", "c"];

#[test]
fn a_send_takes_five_visits_at_most_and_outlasts_a_restart_of_everyone() {
    let mut homes = TestHomes::asleep(&NAMES);
    homes.write("message", "in turns");
    let sender = homes.spawn("send --home s --to group --wait 1h message", "s");
    wait_until("it says whom it waits for", || {
        homes
            .log("s")
            .contains("waiting for friend-a, friend-b, friend-c, for up to")
    });
    homes
        .run("send --home s --to group --wait 1h message")
        .fails(1, "sending this message already");
    homes
        .run("send --home s --to group --actual 2 --wait 1h message")
        .fails(2, "on other terms");
    homes.listen("a", "");
    let sent = |homes: &TestHomes| homes.json("list --home s")["sent"][0].clone();
    wait_until("one has had its step", || {
        sent(&homes)["waiting_for"].as_array().unwrap().len() == 2
    });
    assert_eq!(sent(&homes)["state"], "waiting");
    homes.kill("a");
    drop(sender);

    // The home has all that it takes, the end of the wait included.
    std::fs::remove_file(homes.path("message")).unwrap();
    let mut sender = homes.spawn("resume --home s --retry-for 0s", "s");
    let visits = homes.take_turns(&NAMES, "", || sender.has_ended());
    assert!(
        sender.0.wait().unwrap().success() && visits <= 5,
        "{visits}: {}",
        homes.log("s")
    );
    NAMES.iter().for_each(|name| homes.listen(name, ""));
    assert_eq!(homes.readers_of(b"in turns").len(), 1);
    assert!(
        !homes
            .path(&format!(
                "s/sender/{}/round",
                sent(&homes)["id"].as_str().unwrap()
            ))
            .exists()
    );
}

#[test]
fn erasing_cancels_a_wait_whoever_is_online() {
    let homes = TestHomes::asleep(&["a", "b"]);
    homes.write("message", "never mind");
    let mut sender = homes.spawn("send --home s --to group --wait 1h message", "s");
    wait_until("it waits", || homes.log("s").contains("waiting for"));
    let id = homes.run("list --home s").ok()[..32].to_owned();
    homes.run(&format!("erase --home s {id}")).ok();
    assert_eq!(sender.0.wait().unwrap().code(), Some(1));
    assert!(homes.log("s").contains("was erased"), "{}", homes.log("s"));
    assert_eq!(
        files_under(&homes.path("s/sender")),
        [] as [std::path::PathBuf; 0]
    );
}

#[test]
fn a_wait_that_runs_out_keeps_its_progress_and_the_same_command_goes_on() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    homes.listen("a", "");
    homes
        .run("prepare --home s --to group --count 2 --wait 1s")
        .fails(1, "friend-b");
    let ids = |homes: &TestHomes| {
        Vec::from_iter(
            homes
                .run("list --home s")
                .ok()
                .lines()
                .filter_map(|line| Some(line.split_once("  ")?.0.to_owned()))
                .filter(|id| !id.is_empty()),
        )
    };
    let waiting = ids(&homes);
    homes.listen("b", "");
    homes
        .run("prepare --home s --to group --count 2 --wait 1h")
        .ok();
    assert_eq!((ids(&homes), waiting.len()), (waiting, 2));

    // With a prepared set, it takes one visit each.
    homes.listeners.clear();
    homes.write("message", "prepared");
    let mut sender = homes.spawn("send --home s --to group --wait 1h message", "s");
    assert_eq!(homes.take_turns(&["a", "b"], "", || sender.has_ended()), 1);
    ["a", "b"].iter().for_each(|name| homes.listen(name, ""));
    assert_eq!(homes.readers_of(b"prepared").len(), 1);
}

#[test]
fn a_wait_is_refused_over_nym_and_past_its_limits() {
    let homes = TestHomes::asleep(&["a", "b"]);
    let prepare = "prepare --home s --to group --wait";
    homes
        .run(&format!("{prepare} 1h --network http://127.0.0.1:1"))
        .fails(2, "only the shuffle can wait");
    homes.run(&format!("{prepare} 61d")).fails(2, "--wait");
    homes
        .run(&format!("{prepare} 1h --count 33"))
        .fails(2, "up to 32");
}
