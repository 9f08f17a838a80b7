//! `--install`: the command that is being given, as a systemd service of this user's.

use std::{
    fs, io,
    path::{self, Path},
    process::Command,
};

use panini_node::home::Home;
use serde_json::json;

use crate::{
    failure::{Failure, Outcome},
    terminal::{Output, note},
};

/// The shipped unit, which gets another command.
pub struct Unit {
    name: &'static str,
    text: &'static str,
}

pub const LISTEN: Unit = Unit {
    name: "panini-listen.service",
    text: include_str!("../../../systemd/panini-listen.service"),
};
pub const SWITCH: Unit = Unit {
    name: "panini-switch.service",
    text: include_str!("../../../systemd/panini-switch.service"),
};

/// A service starts in another folder, so their values are made absolute.
const PATH_FLAGS: [&str; 5] = [
    "--home",
    "--trust",
    "--inbox",
    "--group",
    "--passphrase-file",
];
/// This takes any number of cards, each as such or in a file.
const CARDS_FLAG: &str = "--trust-mixer";
/// These take a port or a socket's path.
const ENDPOINT_FLAGS: [&str; 2] = ["--tor-socks", "--tor-control"];

/// `more` are flags that the service needs, whether they were given or not.
pub fn install(unit: &Unit, home: &Home, more: &[&str], output: Output) -> Outcome {
    let mut words = command(home)?;
    for flag in more {
        if !words.iter().any(|word| word == flag) {
            words.push((*flag).into());
        }
    }
    // systemd replaces variables in the arguments, and not in the program's path.
    let quote = |(place, word): (usize, &String)| match place {
        0 => quoted(word),
        _ => quoted(&word.replace('$', "$$")),
    };
    let start = format!(
        "ExecStart={}",
        Vec::from_iter(words.iter().enumerate().map(quote)).join(" ")
    );
    let line = |line| {
        if str::starts_with(line, "ExecStart=") {
            &start
        } else {
            line
        }
    };
    let text = Vec::from_iter(unit.text.lines().map(line)).join("\n") + "\n";
    let folder = dirs::config_dir()
        .ok_or_else(|| Failure::bad_input("there is no folder for your settings; set HOME"))?;
    let (folder, name) = (folder.join("systemd/user"), unit.name);
    let path = folder.join(name);
    if fs::read_to_string(&path).is_ok_and(|earlier| earlier != text) {
        let kept = path.with_extension("service.bak");
        fs::copy(&path, &kept)?;
        note(format_args!(
            "this replaces an earlier service, whose file is kept as {}",
            kept.display()
        ));
    }
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(&path, text))
        .map_err(|error| Failure::failed(format!("cannot write {}: {error}", path.display())))?;
    for step in [
        &["daemon-reload"][..],
        &["enable", name],
        &["restart", name],
    ] {
        systemctl(step).map_err(|error| {
            Failure::could_not_start(format!(
                "{} is written, but the service was NOT started: {error}. Run this again from your own login on a system with systemd, or leave --install out and keep the terminal open",
                path.display()
            ))
        })?;
    }
    note(format_args!(
        "it is started, and starts whenever you log in. `journalctl --user -u {name}` shows what it says, and `systemctl --user disable --now {name}` ends it. To keep it running while you are logged out, run `loginctl enable-linger`"
    ));
    Ok(output.result(
        &path.display().to_string(),
        json!({ "unit": name, "path": path.to_string_lossy() }),
    )?)
}

/// This program and its arguments, without what is only meant for now.
fn command(home: &Home) -> Outcome<Vec<String>> {
    let unicode = |path: &Path| {
        path.to_str().map(String::from).ok_or_else(|| {
            Failure::bad_input(format!(
                "{} is not Unicode, so a service cannot name it; rename it",
                path.display()
            ))
        })
    };
    let mut words = vec![unicode(&std::env::current_exe()?)?];
    for word in std::env::args_os().skip(1) {
        let word = unicode(word.as_ref())?;
        match word.split_once('=').filter(|(flag, _)| {
            PATH_FLAGS.contains(flag) || ENDPOINT_FLAGS.contains(flag) || *flag == CARDS_FLAG
        }) {
            Some((flag, value)) => words.extend([flag.into(), value.into()]),
            None if word == "--install" || word == "--json" => {}
            None => words.push(word),
        }
    }
    if !words.iter().any(|word| word == "--home") {
        words.extend(["--home".into(), unicode(home.folder())?]);
    }
    for place in 1..words.len() {
        let (mut flag, value) = (&*words[place - 1], Path::new(&words[place]));
        let is_flag = |word: &&String| word.starts_with('-') && *word != "-";
        let is_cards = words[..=place]
            .iter()
            .rfind(is_flag)
            .is_some_and(|word| word == CARDS_FLAG)
            && (value == "-" || value.exists());
        if is_cards {
            flag = CARDS_FLAG;
        }
        if is_cards
            || PATH_FLAGS.contains(&flag)
            || ENDPOINT_FLAGS.contains(&flag) && value.exists()
        {
            let is_stream = value == "-" || value.starts_with("/dev") || value.starts_with("/proc");
            if is_stream && !value.starts_with("/dev/shm") {
                return Err(Failure::bad_input(format!(
                    "a service cannot read {flag} from a pipe; give a file"
                )));
            }
            words[place] = unicode(&path::absolute(value)?)?;
        }
    }
    Ok(words)
}

/// As one word of a unit's command, in which systemd finds no specifier and no end of line.
fn quoted(word: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        '%' => "%%".into(),
        _ if c.is_ascii_control() => format!("\\x{:02x}", u32::from(c)),
        _ => c.into(),
    };
    format!("\"{}\"", String::from_iter(word.chars().map(escape)))
}

fn systemctl(arguments: &[&str]) -> io::Result<()> {
    let ran = Command::new("systemctl")
        .arg("--user")
        .args(arguments)
        .output();
    let ran = ran.map_err(|error| io::Error::other(format!("cannot run `systemctl`: {error}")))?;
    match ran.status.success() {
        true => Ok(()),
        false => Err(io::Error::other(format!(
            "`systemctl --user {}` says: {}",
            arguments.join(" "),
            String::from_utf8_lossy(&ran.stderr).trim()
        ))),
    }
}
