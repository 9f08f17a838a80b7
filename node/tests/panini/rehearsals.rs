//! A switch that is only a rehearsal.

use std::fs;

use serde_json::json;

use crate::{
    mishaps::CHECK_IN,
    test_homes::{TestHomes, files_ending, wait_until},
};

#[test]
fn everyone_knows_a_rehearsal_for_one_and_its_owner_sees_whom_it_has_reached() {
    let mut homes = TestHomes::asleep(&["a", "b"]);
    for name in ["a", "b"] {
        homes.protect(name);
        homes.listen(name, "--sealed");
    }
    let arm = homes.with_keeper();
    homes
        .run(&format!("{arm} --rehearsal senders"))
        .fails(2, "--rehearsal");
    let real = homes.run(&format!("{arm} senders")).ok();
    let id = homes.run(&format!("{arm} --rehearsal --label trial")).ok();
    let checked_in = homes.json(CHECK_IN);
    assert!(checked_in["switches"][0]["id"] == real && checked_in["switches"][1].is_null());
    assert!(
        homes
            .run("switch status --home k")
            .ok()
            .contains("REHEARSAL")
    );

    homes.kill("b");
    homes.run(&format!("{CHECK_IN} trial --for 1s")).ok();
    let reached = |homes: &TestHomes| {
        let status = homes.json("switch status --home s");
        let mut switches = status["switches"].as_array().unwrap().iter();
        let delivery = &switches.find(|switch| switch["id"] == id).unwrap()["delivery"];
        json!([delivery[0]["reached"], delivery[1]["reached"]])
    };
    wait_until("one is reached", || reached(&homes) == json!([true, false]));
    assert!(
        homes
            .run("switch status --home s")
            .ok()
            .contains("friend-b: NOT reached")
    );
    homes.listen("b", "--sealed");
    wait_until("both are", || reached(&homes) == json!([true, true]));

    let mut opened = Vec::new();
    for name in ["a", "b"] {
        wait_until("it is told", || homes.log(name).contains("A rehearsal of"));
        let inbox = homes.run(&format!("inbox --home {name}")).ok();
        assert_eq!(
            inbox.matches("from Sender (a rehearsal)").count(),
            1,
            "{inbox}"
        );
        let ran = homes.run(&format!(
            "inbox open --home {name} --out out --passphrase-file {name}.pass"
        ));
        opened.extend(
            ran.out
                .lines()
                .map(|path| fs::read_to_string(homes.path(path)).unwrap()),
        );
        ran.says("only a rehearsal");
    }
    assert!(opened.len() == 1 && opened[0].starts_with("This is only a rehearsal"));
    assert!(homes.log("k").contains("keep a rehearsal for Sender"));
    assert_eq!(files_ending(&homes.path("k"), "trigger").len(), 1);
}
