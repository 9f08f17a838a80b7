//! Passphrases that would be among an enemy's first few thousand guesses. It is a floor, and no
//! measure of strength. A library for that would leave copies of the passphrase in memory.

use zeroize::Zeroizing;

const COMMON: &str = "password passwort passphrase motdepasse contrasena senha parola pass secret \
    geheim panini switch deadman deadmanswitch mypassword mypassphrase mysecret topsecret letmein \
    welcome changeme default admin administrator root login master access test testing hello \
    helloworld iloveyou loveyou love trustno whatever sunshine princess football baseball \
    basketball superman batman starwars pokemon dragon monkey shadow computer internet freedom \
    michael jennifer jessica charlie liverpool chocolate butterfly qwerty abc";

const ROWS: [&str; 8] = [
    "01234567890",
    "abcdefghijklmnopqrstuvwxyz",
    "qwertyuiopasdfghjklzxcvbnm",
    "qwertzuiopasdfghjklyxcvbnm",
    "azertyuiopqsdfghjklmwxcvbn",
    "1qaz2wsx3edc4rfv5tgb",
    "1q2w3e4r5t6y7u8i9o0p",
    "qazwsxedcrfvtgb",
];

/// Digits and signs around a word add little, unless there are more than this many.
const MOST_PADDING: usize = 6;

pub fn is_very_weak(passphrase: &str) -> bool {
    let mut text = Zeroizing::new(String::with_capacity(passphrase.len()));
    text.extend(
        passphrase
            .chars()
            .filter(|c| !c.is_whitespace())
            .map(|c| c.to_ascii_lowercase()),
    );
    let word = text.trim_matches(|c: char| c.is_ascii_digit() || c.is_ascii_punctuation());
    // A date, or a telephone number.
    let is_short_number = word.is_empty() && text.len() < 12;
    is_short_number || is_plain(&text) || text.len() - word.len() <= MOST_PADDING && is_plain(word)
}

/// A common word, a run of keys, or a few characters, once or over and over.
fn is_plain(text: &str) -> bool {
    let repeats = |length: &usize| {
        text.as_bytes()
            .chunks(*length)
            .all(|chunk| text.as_bytes().starts_with(chunk))
    };
    let length = (1..text.len() / 2 + 1).find(repeats).unwrap_or(text.len());
    let unit = &text.as_bytes()[..length];
    let is_in = |row: &&str| {
        row.as_bytes()
            .windows(length)
            .any(|run| run == unit || run.iter().rev().eq(unit))
    };
    let letter = |byte: &u8| match byte {
        b'0' => b'o',
        b'1' | b'!' => b'i',
        b'3' => b'e',
        b'4' | b'@' => b'a',
        b'5' | b'$' => b's',
        other => *other,
    };
    length <= 4
        || ROWS.iter().any(is_in)
        || COMMON
            .split(' ')
            .any(|common| unit.iter().map(letter).eq(common.bytes()))
}
