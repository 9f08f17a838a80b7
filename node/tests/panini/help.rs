//! What `panini` says of itself: its help, its version and its completions.

use std::process::Command;

use crate::{skip::skip, test_homes::TestHomes};

/// The words that lead to `command` and to each command beneath it, with the help of each.
fn pages(homes: &TestHomes, command: &str) -> Vec<(String, String)> {
    let help = homes.run(&format!("{command} --help")).ok();
    let listing = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let beneath: Vec<_> = listing
        .take_while(|line| !line.is_empty())
        // A description that was wrapped goes on with a deeper indent.
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .flat_map(|name| pages(homes, format!("{command} {name}").trim()))
        .collect();
    [vec![(command.to_owned(), help)], beneath].concat()
}

#[test]
fn every_command_has_an_example_that_parses() {
    let homes = TestHomes::asleep(&[]);
    let pages = pages(&homes, "");
    assert!(pages.iter().any(|page| page.0 == "switch check-in"));
    for (command, help) in pages {
        let (_, example) = help.split_once("Example: panini ").expect(&help);
        assert!(example.starts_with(&command), "{help}");
        let arguments = example.split('>').next().unwrap();
        // Without a home, a command stops right after its arguments are parsed.
        let ran = homes.run(&format!(
            "{arguments} --home new-{}",
            command.replace(' ', "-")
        ));
        match command.as_str() {
            "init" | "completions" => assert!(!ran.ok().is_empty()),
            "check-evidence" => drop(ran.fails(2, "cannot read friends.cards")),
            "recover" => drop(ran.fails(2, "cannot read sheet.txt")),
            _ => drop(ran.fails(2, "run `panini init`")),
        }
    }
}

#[test]
fn the_version_is_the_crates() {
    assert_eq!(
        TestHomes::asleep(&[]).run("--version").ok(),
        concat!("panini ", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn each_shells_completions_name_every_command() {
    let homes = TestHomes::asleep(&[]);
    let pages = pages(&homes, "");
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = homes.run(&format!("completions {shell}")).ok();
        for name in pages.iter().flat_map(|page| page.0.split_whitespace()) {
            assert!(script.contains(name), "{shell} lacks {name}");
        }
    }
}

#[test]
fn bash_completes_commands_and_flags() {
    let can_complete = Command::new("bash").args(["-c", "compgen -W a"]).output();
    if !can_complete.is_ok_and(|output| output.status.success()) {
        return skip("bash, with programmable completion");
    }
    let homes = TestHomes::asleep(&[]);
    homes.write("script", homes.run("completions bash").ok());
    let press_tab = r#". ./script; COMP_WORDS=(panini "$@"); COMP_CWORD=$#
        _panini panini "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"; echo "${COMPREPLY[@]}""#;
    for (typed, offered) in [
        ("sw", "switch"),
        ("switch ch", "check-in"),
        ("switch check-in --pass", "--passphrase-file"),
    ] {
        let output = Command::new("bash")
            .args(["-c", press_tab, "bash"])
            .args(typed.split(' '))
            .current_dir(homes.path(""))
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), offered);
    }
}
