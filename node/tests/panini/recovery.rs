//! The owner loses her machine, and has only paper and her passphrases.

use std::fs;

use crate::{
    mishaps::{CHECK_IN, DISARM, armed, flip_a_bit},
    stored_formats::fixture,
    test_homes::{TestHomes, files_ending},
};

const SHEET: &str = "recovery-sheet --home s --passphrase-file sheet.pass";
const RECOVER: &str = "recover sheet --home s --passphrase-file sheet.pass";

fn print_sheet(homes: &TestHomes) -> String {
    homes.write("sheet.pass", "words for the paper");
    let sheet = homes.run(SHEET).ok();
    homes.write("sheet", &sheet);
    sheet
}

fn lose_the_machine(homes: &TestHomes) {
    fs::remove_dir_all(homes.path("s")).unwrap();
}

#[test]
fn a_sheet_brings_back_a_switch_that_was_armed_after_it_with_other_keepers() {
    let (mut homes, arm, first) = armed();
    let said = homes.run(&arm).says("recovery sheet");
    homes.write("sheet.pass", "words for the paper");
    let sheet = homes
        .follow(
            &said,
            "recovery-sheet",
            "--home s --passphrase-file sheet.pass",
        )
        .ok();
    assert!(
        sheet.lines().count() < 20 && sheet.lines().all(|line| line.len() <= 72),
        "{sheet}"
    );
    assert!(!sheet.contains("Sender") && !sheet.contains("friend-k"));
    homes.write("sheet", sheet.to_lowercase().replace('\n', "\r\n"));
    let first_passphrase = fs::read(homes.path("passphrase")).unwrap();
    let arm = homes.with_three_keepers();
    homes.write("passphrase", first_passphrase);
    let later = homes.run(&format!("{arm} --label diary secret")).ok();
    lose_the_machine(&homes);

    let ran = homes.run(RECOVER);
    assert!(
        ran.out.contains(&first) && !ran.out.contains(&later),
        "{}",
        ran.out
    );
    let ran = homes.run(&format!("{RECOVER} --keeper k2.card"));
    assert!(
        ran.out.contains(&later) && !ran.out.contains("diary"),
        "{}",
        ran.out
    );
    ran.says("run `panini switch check-in` now");
    homes.set_countdown("k1", 1000, false);
    let switches = homes.json(CHECK_IN)["switches"].as_array().unwrap().clone();
    assert_eq!(switches.len(), 3);
    assert!(
        switches
            .iter()
            .all(|switch| switch["size"] == 6 && switch["at_risk"] == false)
    );
    homes.run(&format!("{DISARM} {later}")).ok();
    assert!(files_ending(&homes.path("k1"), "trigger").is_empty());
}

#[test]
fn a_typo_and_a_wrong_passphrase_make_no_home_and_no_other_home_is_overwritten() {
    let homes = TestHomes::asleep(&["a"]);
    let sheet = print_sheet(&homes);
    lose_the_machine(&homes);
    let line = sheet.lines().find(|line| line.starts_with("03")).unwrap();
    let typo = format!(
        "{}{}{}",
        &line[..9],
        if &line[9..10] == "7" { 'A' } else { '7' },
        &line[10..]
    );
    homes.write("sheet", sheet.replace(line, &typo));
    homes
        .run(RECOVER)
        .fails(2, "line 03 of the sheet has a typo (line 7 of the file)");
    homes.write("sheet", &sheet);
    let wrong = homes.run_with("recover sheet --home s", b"some other words");
    assert_eq!(wrong.fails(2, "wrong passphrase").err.lines().count(), 1);
    homes
        .run("recover senders --home s")
        .fails(2, "not a recovery sheet");
    assert!(!homes.path("s").exists());
    let card = homes.run("card --home a").ok();
    homes
        .run(&RECOVER.replace("--home s", "--home a"))
        .fails(2, "never overwritten");
    assert_eq!(homes.run("card --home a").ok(), card);
    homes.run(RECOVER).ok();
    assert_eq!(
        homes.run("card --home s").ok(),
        fs::read_to_string(homes.path("senders")).unwrap()
    );
}

#[test]
fn a_recovered_home_is_locked_like_the_lost_one_and_keeps_asking_a_keeper_that_was_away() {
    let (mut homes, _, id) = armed();
    homes.protect("s");
    homes.write(
        "sheet",
        homes
            .run("recovery-sheet --home s --passphrase-file s.pass")
            .ok(),
    );
    lose_the_machine(&homes);
    homes.kill("k");
    let said = homes
        .run("recover sheet --home s --passphrase-file s.pass")
        .fails(1, "may be counting down")
        .err;
    assert!(
        !fs::read_to_string(homes.path("s/identity.json"))
            .unwrap()
            .contains("\"secret_key")
    );
    homes.listen("k", "");
    let flags = "--home s --passphrase-file passphrase --home-passphrase-file s.pass";
    assert!(
        homes
            .follow(&said, "switch check-in", flags)
            .ok()
            .starts_with(&id)
    );
}

#[test]
fn a_check_in_mends_a_damaged_note_and_tells_it_of_moves_and_a_longer_period() {
    let (mut homes, ..) = armed();
    print_sheet(&homes);
    flip_a_bit(&files_ending(&homes.path("k"), "note")[0]);
    homes.run(CHECK_IN).ok();
    lose_the_machine(&homes);
    homes.run(RECOVER).ok();
    homes.move_house("a", 8001);
    homes.run(&format!("{CHECK_IN} --to a.card --for 30d")).ok();
    lose_the_machine(&homes);
    let switch = &homes.json(RECOVER)["switches"][0];
    assert_eq!(switch["receivers"][0]["holds_body"], true);
    assert!(switch["seconds_left"].as_u64().unwrap() > 29 * 86_400);
}

#[test]
fn a_sheet_of_format_1_gives_its_identity_and_its_keepers() {
    let homes = TestHomes::asleep(&[]);
    let sheet = fixture("recovery-sheet-1.txt");
    let recover = format!("recover {} --home r --tor-socks 1", sheet.display());
    // It is from a home that dials only through Tor, so nobody is asked.
    homes
        .run_with(&recover, b"a public test passphrase")
        .fails(1, "Keeper did not say");
    assert!(homes.run("card --home r").ok().contains(" - Owner "));
    homes
        .run("prepare --home r --to senders")
        .fails(2, "no address");
    assert!(
        fs::read_to_string(homes.path("r/identity.json"))
            .unwrap()
            .contains("tor_only")
    );
}
