//! Bytes as numbered lines that survive paper and a keyboard.
//!
//! A line is its number, 20 bytes in Crockford's base 32, and four characters that check it. The
//! bytes begin with their own length, so a missing last line is noticed too.

use std::{collections::BTreeMap, sync::LazyLock};

use data_encoding::{Encoding, Specification};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

const LINE: usize = 20;
const DATA: usize = 32;
const CHECK: usize = 4;
/// Numbers have two digits.
const MOST_LINES: usize = 99;

static BASE32: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = Specification::new();
    specification
        .symbols
        .push_str("0123456789ABCDEFGHJKMNPQRSTVWXYZ");
    specification
        .encoding()
        .expect("these are 32 different symbols")
});

/// It covers the line's number, and the first line, which differs from sheet to sheet.
fn check(number: usize, bytes: &[u8], first: &[u8]) -> String {
    let digest = Sha256::digest([&[number as u8], bytes, first].concat());
    BASE32.encode(&digest[..5])[..CHECK].into()
}

pub(super) fn encode(bytes: &[u8]) -> String {
    let mut all = [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
    all.resize(all.len().next_multiple_of(LINE), 0);
    let line = |(number, bytes): (usize, &[u8])| {
        let text = BASE32.encode(bytes);
        let groups = Vec::from_iter((0..DATA).step_by(4).map(|at| &text[at..at + 4]));
        format!(
            "{number:02}  {}  {}",
            groups.join(" "),
            check(number, bytes, &all[..LINE])
        )
    };
    Vec::from_iter((1..).zip(all.chunks(LINE)).map(line)).join("\n")
}

/// One line as it was typed. It may have a typo.
struct Typed {
    /// Absent where the typist has left it out.
    number: Option<usize>,
    bytes: Vec<u8>,
    check: String,
}

impl Typed {
    fn parse(line: &str) -> Option<Self> {
        let symbol = |c: char| match c.to_ascii_uppercase() {
            'O' => '0',
            'I' | 'L' => '1',
            other => other,
        };
        let text = String::from_iter(line.nfkc().filter(char::is_ascii_alphanumeric).map(symbol));
        let (number, rest) = text.split_at(text.len().checked_sub(DATA + CHECK)?);
        Some(Self {
            number: Some(number)
                .filter(|number| !number.is_empty())
                .map(str::parse)
                .transpose()
                .ok()?,
            bytes: BASE32.decode(&rest.as_bytes()[..DATA]).ok()?,
            check: rest[DATA..].into(),
        })
    }

    fn is_line(&self, number: usize, first: &[u8]) -> bool {
        self.number.is_none_or(|typed| typed == number)
            && self.check == check(number, &self.bytes, first)
    }
}

/// Lines may come in any order, and among other text. The error names those that are wanting.
pub(super) fn decode(text: &str) -> Result<Vec<u8>, String> {
    let typed = Vec::from_iter(text.lines().filter_map(Typed::parse));
    let mut firsts = typed.iter().filter(|line| line.is_line(1, &line.bytes));
    let first = match firsts.next() {
        Some(first) => &first.bytes,
        None if typed.is_empty() => {
            return Err("this is not a recovery sheet; type in the numbered lines that `panini recovery-sheet` printed, each on a line of its own".into());
        }
        None => return Err(wanting(&[1], text)),
    };
    if firsts.any(|other| other.bytes != *first) {
        return Err("it holds two recovery sheets; give one of them".into());
    }
    let length = usize::from(u16::from_be_bytes([first[0], first[1]]));
    let numbers = 1..=(length + 2).div_ceil(LINE).min(MOST_LINES);
    let find = |number: usize| {
        Some((
            number,
            &typed.iter().find(|line| line.is_line(number, first))?.bytes,
        ))
    };
    let found = BTreeMap::from_iter(numbers.clone().filter_map(find));
    match &Vec::from_iter(numbers.filter(|number| !found.contains_key(number)))[..] {
        [] => Ok(found
            .into_values()
            .flatten()
            .skip(2)
            .take(length)
            .copied()
            .collect()),
        numbers => Err(wanting(numbers, text)),
    }
}

fn wanting(numbers: &[usize], text: &str) -> String {
    let describe = |number: &usize| {
        let starts_with_it = |line: &str| {
            let first = line
                .split(|c: char| !c.is_alphanumeric())
                .find(|word| !word.is_empty());
            first.and_then(|word| word.parse().ok()) == Some(*number)
        };
        match text.lines().position(starts_with_it) {
            Some(place) => format!(
                "line {number:02} of the sheet has a typo (line {} of the file)",
                place + 1
            ),
            None => format!("line {number:02} of the sheet is missing, or has a typo"),
        }
    };
    let problems = Vec::from_iter(numbers.iter().map(describe)).join("; ");
    format!("{problems}. Compare with the paper, and run this again")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes() -> Vec<u8> {
        (0..90_u8).map(|at| at.wrapping_mul(151)).collect()
    }

    #[test]
    fn every_wrong_missing_or_swapped_character_is_caught_and_its_line_is_named() {
        let text = encode(&bytes());
        for (number, line) in (1..).zip(text.lines()) {
            let places = (0..line.len()).filter(|at| &line[*at..=*at] != " ");
            for at in places {
                let (before, after) = (&line[..at], &line[at + 1..]);
                let wrong = "0123456789ABCDEFGHJKMNPQRSTUVWXYZ".chars();
                let mut typos = Vec::from_iter(wrong.map(|c| format!("{before}{c}{after}")));
                // The zero before a number may be left out.
                typos.extend((at > 0).then(|| format!("{before}{after}")));
                if let Some((next, rest)) =
                    after.split_at_checked(1).filter(|(next, _)| *next != " ")
                {
                    typos.push(format!("{before}{next}{}{rest}", &line[at..=at]));
                }
                for typo in typos.iter().filter(|typo| *typo != line) {
                    let error = decode(&text.replace(line, typo)).expect_err(typo);
                    assert!(
                        error.starts_with(&format!("line {number:02} ")),
                        "{typo}: {error}"
                    );
                    assert_eq!(error.matches("of the sheet").count(), 1, "{error}");
                }
            }
        }
    }

    #[test]
    fn the_ways_in_which_people_type_make_no_difference() {
        let text = encode(&bytes());
        let each = |change: fn(&str) -> String| Vec::from_iter(text.lines().map(change)).join("\n");
        for typed in [
            text.to_lowercase().replace('0', "o").replace('1', "l"),
            text.replace(' ', ""),
            text.replace(' ', "-"),
            each(|line| line[4..].into()),
            each(|line| format!("> {}.{}\n", &line[1..2], &line[2..])),
            Vec::from_iter(text.lines().rev().chain(["typed on Monday"])).join("\n"),
        ] {
            assert_eq!(decode(&typed), Ok(bytes()), "{typed}");
        }
    }

    #[test]
    fn a_missing_line_and_one_from_another_sheet_are_named() {
        let (text, other) = (encode(&bytes()), encode(&[7; 90]));
        let (start, _) = text.rsplit_once('\n').unwrap();
        assert!(
            decode(start)
                .unwrap_err()
                .starts_with("line 05 of the sheet is missing")
        );
        let mixed = format!("{start}\n{}", other.lines().last().unwrap());
        assert!(
            decode(&mixed)
                .unwrap_err()
                .starts_with("line 05 of the sheet has a typo")
        );
        assert!(
            decode(&format!("{text}\n{other}"))
                .unwrap_err()
                .contains("two recovery sheets")
        );
    }
}
