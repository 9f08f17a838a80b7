//! A matrix of round trips between places, from CSV as spreadsheets save it.

use std::{collections::BTreeMap, time::Duration};

use super::{
    error::{Checked, SettingsError},
    values,
};

pub const SHIPPED: &str = include_str!("../../sites/places.csv");
const MAX_PLACES: usize = 256;

pub struct RoundTrips {
    /// In the order in which the file first names them.
    pub places: Vec<String>,
    /// By the row's place and the column's.
    times: BTreeMap<(usize, usize), Duration>,
}

/// `West Europe` and `west_europe` are `west-europe`.
fn spelt(name: &str) -> String {
    let words = name
        .split(|c: char| c.is_whitespace() || matches!(c, '_' | '-'))
        .filter(|word| !word.is_empty());
    Vec::from_iter(words).join("-").to_lowercase()
}

/// What a spreadsheet calls a row below its table.
const SUMMARIES: [&str; 4] = ["total", "sum", "average", "mean"];

impl RoundTrips {
    /// The first row and the first column name the places.
    pub fn parse(name: &str, text: &str) -> Checked<Self> {
        let refuse =
            |line: Option<usize>, problem: String| SettingsError::file(name, line, problem);
        let is_data = |line: &&str| {
            let line = line.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
            !line.starts_with('#')
                && !line.to_lowercase().starts_with("sep=")
                && line.contains(char::is_alphanumeric)
        };
        let mut lines = (1..).zip(text.lines()).filter(|(_, line)| is_data(line));
        let (first, heading) = lines.next().unwrap_or((1, ""));
        let delimiter = [b',', b';', b'\t']
            .into_iter()
            .max_by_key(|mark| heading.bytes().filter(|byte| byte == mark).count());
        let cells = |line: &str| -> Vec<String> {
            let mut reader = csv::ReaderBuilder::new()
                .has_headers(false)
                .delimiter(delimiter.unwrap_or(b','))
                .from_reader(line.as_bytes());
            let record = reader
                .records()
                .next()
                .and_then(Result::ok)
                .unwrap_or_default();
            record
                .iter()
                .map(|cell| cell.trim().trim_matches('"').trim().into())
                .collect()
        };
        let mut matrix = Self {
            places: Vec::new(),
            times: BTreeMap::new(),
        };
        let mut columns = Vec::new();
        for name in cells(heading).iter().skip(1) {
            let place = matrix
                .add(name)
                .map_err(|problem| refuse(Some(first), problem))?;
            if place.is_some() && columns.contains(&place) {
                return Err(refuse(
                    Some(first),
                    format!("two columns are called `{}`; remove one", excerpt(name)),
                ));
            }
            columns.push(place);
        }
        for (line, text) in lines {
            let (cells, refuse) = (cells(text), |problem: String| refuse(Some(line), problem));
            if cells
                .first()
                .is_some_and(|head| SUMMARIES.contains(&head.to_lowercase().as_str()))
            {
                return Err(refuse(format!(
                    "`{}` would be taken for a place; remove this row",
                    cells[0]
                )));
            }
            let row = matrix
                .add(cells.first().map_or("", String::as_str))
                .map_err(refuse)?;
            for (column, cell) in cells
                .iter()
                .skip(1)
                .enumerate()
                .filter(|(_, cell)| !matches!(cell.as_str(), "" | "-" | "–"))
            {
                let Some(pair) = row.zip(columns.get(column).copied().flatten()) else {
                    return Err(refuse(format!(
                        "`{}` has no place at the head of its row or column; name one, and quote a number that has a comma",
                        excerpt(cell)
                    )));
                };
                let number = cell
                    .to_lowercase()
                    .trim_end_matches("ms")
                    .trim()
                    .replace(',', ".");
                let ms = number
                    .parse()
                    .ok()
                    .filter(|ms: &f64| (0.0..=values::MAX_RTT.as_secs_f64() * 1e3).contains(ms));
                let ms = ms.ok_or_else(|| {
                    refuse(format!(
                        "`{}` is no round trip; it must be from 0 to 2000, in milliseconds",
                        excerpt(cell)
                    ))
                })?;
                let time = Duration::from_micros((ms * 1e3).round() as u64);
                if matrix
                    .times
                    .insert(pair, time)
                    .is_some_and(|earlier| earlier != time)
                {
                    return Err(refuse(format!(
                        "an earlier row is for `{}` too; remove one",
                        excerpt(&cells[0])
                    )));
                }
            }
        }
        match matrix.times.is_empty() {
            true => Err(refuse(None, "it has no round trip; name the places in the first row and the first column, with milliseconds between them".into())),
            false => Ok(matrix),
        }
    }

    /// A place's number, unless the name is empty.
    fn add(&mut self, name: &str) -> Result<Option<usize>, String> {
        let name = spelt(name);
        if !name.is_empty() && !self.places.contains(&name) {
            self.places.push(name.clone());
        }
        match self.places.len() > MAX_PLACES {
            true => Err(format!(
                "a matrix has up to {MAX_PLACES} places; leave some out"
            )),
            false => Ok(self.places.iter().position(|place| *place == name)),
        }
    }

    pub fn place(&self, name: &str) -> Result<usize, String> {
        let name = spelt(name);
        let known = || {
            format!(
                "it must be one of {}",
                Vec::from_iter(self.places.iter().map(|place| excerpt(place))).join(", ")
            )
        };
        self.places
            .iter()
            .position(|place| *place == name)
            .ok_or_else(known)
    }

    /// Where a cell is empty, the one for the other direction counts.
    pub fn between(&self, from: usize, to: usize) -> Result<Duration, String> {
        let given = self
            .times
            .get(&(from, to))
            .or(self.times.get(&(to, from)))
            .copied();
        given
            .or((from == to).then_some(Duration::ZERO))
            .ok_or_else(|| {
                format!(
                    "the matrix has no round trip between {} and {}; add one",
                    excerpt(&self.places[from]),
                    excerpt(&self.places[to])
                )
            })
    }
}

fn excerpt(text: &str) -> String {
    text.chars().take(40).collect()
}
