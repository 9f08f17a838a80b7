//! Command lines that are refused, although it is plain what was meant.

use panini_cli::values::duration;

const SWITCH_COMMANDS: [(&str, &str); 9] = [
    ("arm", "arm"),
    ("check-in", "check-in"),
    ("checkin", "check-in"),
    ("check_in", "check-in"),
    ("check", "check-in"),
    ("status", "status"),
    ("disarm", "disarm"),
    ("run", "run"),
    ("rehearse", "arm --rehearsal"),
];

const DURATION_FLAGS: [&str; 6] = [
    "--after",
    "--for",
    "--remind",
    "--wait",
    "--timeout",
    "--retry-for",
];

/// What to type in place of a command that does not exist.
pub fn for_command(unknown: &str) -> Option<String> {
    let (_, command) = SWITCH_COMMANDS
        .iter()
        .find(|(typed, _)| typed.eq_ignore_ascii_case(unknown))?;
    Some(format!(
        "there is no command `{unknown}` here; did you mean `panini switch {command}`?"
    ))
}

/// What to type where the shell has split a duration, as in `--after 7 days`.
pub fn for_duration(words: &[String]) -> Option<String> {
    let words = Vec::from_iter(words.iter().flat_map(|word| word.splitn(2, '=')));
    words.windows(3).find_map(|three| {
        let [flag, number, unit] = three else { return None };
        let is_split = DURATION_FLAGS.contains(flag)
            && number.parse::<f64>().is_ok()
            && unit.starts_with(char::is_alphabetic)
            && duration(&format!("{number}{unit}"), Default::default()..=std::time::Duration::MAX).is_ok();
        is_split.then(|| {
            format!("a space has parted {number} from its unit; write {flag} {number}{unit}, or {flag} \"{number} {unit}\" with the quotes")
        })
    })
}
