//! What arrives is what was given, however it was piped in.

use std::{
    fs::File,
    io::Write,
    process::{Command, Stdio},
};

use panini_node::home::{Home, Message};

use crate::{
    skip::skip,
    test_homes::{PANINI, Process, TestHomes, noise, wait_until},
};

#[test]
fn two_inputs_that_are_one_stream_or_file_are_refused() {
    let mut homes = TestHomes::listening(&["a"]);
    homes.with_keeper();
    std::fs::hard_link(homes.path("passphrase"), homes.path("alias")).unwrap();
    let arm = "switch arm --home s --after 7d --keeper keeper";
    for line in [
        format!("{arm} --to group /dev/stdin"),
        format!("{arm} --to group -"),
        format!("{arm} --to group --passphrase-file /dev/fd/0 -"),
        format!("{arm} --to group --passphrase-file passphrase alias"),
        format!("{arm} --to /dev/stdin alias"),
        "send --home s --to /proc/self/fd/0 -".into(),
    ] {
        homes
            .run_with(&line, &noise(10_000, 1))
            .fails(2, "the same stream or file");
    }
    assert!(homes.switch().is_null() && homes.received().is_empty());
    homes
        .run_with("send --home s --to group /dev/stdin", &noise(10_000, 1))
        .ok();
    assert_eq!(homes.readers_of(&noise(10_000, 1)), ["a"]);
}

#[test]
fn every_send_and_arming_states_the_size_and_warns_of_an_empty_message() {
    let homes = TestHomes::listening(&["a"]);
    for command in ["send", "switch arm --after 7d"] {
        let line = format!("{command} --home s --to group --json -");
        let empty = homes.run_with(&line, b"");
        assert!(
            empty.err.contains("warning: the message is empty"),
            "{}",
            empty.err
        );
        let full = homes.run_with(&line, &[1; 10_000]);
        assert!(
            full.err.contains("10000 bytes") && !full.err.contains("empty"),
            "{}",
            full.err
        );
        assert!(empty.ok().contains("\"size\": 0") && full.ok().contains("\"size\": 10000"));
    }
}

#[tokio::test]
async fn a_file_that_changes_before_it_has_been_read_is_not_sent() {
    let homes = TestHomes::listening(&["a"]);
    homes.write("message", noise(10_000, 1));
    let message = Message::open(&homes.path("message")).unwrap();
    File::options()
        .write(true)
        .open(homes.path("message"))
        .unwrap()
        .set_len(5_000)
        .unwrap();
    let group = panini_node::home::Card::read_receivers(&homes.path("group")).unwrap();
    let outbox = Home::open(&homes.path("s"))
        .unwrap()
        .outbox(Default::default())
        .unwrap();
    let error = outbox.send(&group, 1, message).await.unwrap_err();
    assert!(error.to_string().contains("changed while it was read") && homes.received().is_empty());
}

#[test]
fn a_passphrase_is_one_line_even_on_a_pipe_that_stays_open() {
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    let wide = "\u{feff}\r\ncôte à côte\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes);
    for line in ["côte à côte\n".as_bytes(), &Vec::from_iter(wide)] {
        let mut command = homes.command("switch check-in --home s");
        let mut check_in = Process(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let mut pipe = check_in.0.stdin.take().unwrap();
        pipe.write_all(line).unwrap();
        wait_until("it ends", || check_in.0.try_wait().unwrap().is_some());
        assert!(check_in.0.wait().unwrap().success());
    }
}

#[test]
fn a_signal_at_the_prompt_leaves_the_terminal_as_it_was() {
    if Command::new("script").arg("--version").output().is_err() {
        return skip("script, to make a terminal");
    }
    let mut homes = TestHomes::listening(&["a"]);
    let arm = homes.with_keeper();
    homes.run_with(&format!("{arm} -"), b"secret").ok();
    for signal in ["TERM", "HUP", "INT"] {
        let session = format!(
            "stty -g > before
             env --default-signal \"$PANINI\" switch check-in --home s < /dev/tty &
             until stty -a | grep -q -- ' -echo '; do sleep 0.05; done
             kill -{signal} $!; wait $!; echo $? > status; stty -g > after"
        );
        let mut script = Command::new("script");
        script
            .args(["-qec", &session, "/dev/null"])
            .envs([("PANINI", PANINI), ("SHELL", "/bin/sh")]);
        script
            .current_dir(homes.path(""))
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let mut script = Process(script.spawn().unwrap());
        wait_until("it ends", || script.0.try_wait().unwrap().is_some());
        let read = |name: &str| std::fs::read_to_string(homes.path(name)).unwrap();
        assert_eq!(
            (read("status"), read("after")),
            ("130\n".into(), read("before"))
        );
    }
}
