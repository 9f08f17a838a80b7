//! A sweep's plan, from TOML: matrices of settings, multiplied out into cells.

use std::{path::Path, time::Duration};

use super::{
    Carrier, Cell, Cover, Network,
    document::{Document, Field, Table, read_text},
    values::{self, MAX_ROUNDS, Parsed},
};

const PAPER: &str = include_str!("../../plans/paper.toml");
/// The plans that are called by name, unless a file has that name.
const SHIPPED: [(&str, &str); 3] = [
    ("channels", include_str!("../../plans/channels.toml")),
    ("load", include_str!("../../plans/load.toml")),
    ("large", include_str!("../../plans/large.toml")),
];
const MAX_CELLS: usize = 10_000;
const MAX_NAME: usize = 200;
/// A flag's own spelling, with a dash, is taken too.
const AXES: [&str; 14] = [
    "receivers",
    "size",
    "actual",
    "channel",
    "cover",
    "network",
    "rtt",
    "bandwidth",
    "rate",
    "warmup",
    "keep_links",
    "keep-links",
    "fresh_clients",
    "fresh-clients",
];

#[derive(Debug)]
pub struct Plan {
    pub name: String,
    pub text: String,
    pub seed: Option<u64>,
    pub cells: Vec<Cell>,
}

impl Plan {
    /// `source` is the name of a shipped plan, or a path. `rounds` overrides the plan's own.
    pub fn load(source: &Path, rounds: Option<usize>) -> Parsed<Self> {
        if source.as_os_str().eq_ignore_ascii_case("paper") {
            return Self::parse(Path::new("paper"), PAPER, rounds);
        }
        match SHIPPED
            .iter()
            .find(|(name, _)| source.as_os_str().eq_ignore_ascii_case(name) && !source.is_file())
        {
            Some((name, text)) => Self::parse(Path::new(name), text, rounds),
            None => Self::parse(source, &read_text(source)?, rounds),
        }
    }

    fn parse(path: &Path, text: &str, rounds: Option<usize>) -> Parsed<Self> {
        let name = &path.to_string_lossy();
        let keys = [
            &AXES[..],
            &["name", "rounds", "timeout", "copies", "seed", "matrix"],
        ]
        .concat();
        Document { name, text }.read(&keys, |root| {
            if !AXES.iter().chain(&["matrix"]).any(|key| root.field(key).is_some()) {
                return Err(format!("{name}:1: the plan sets nothing to sweep; add a line such as receivers = [4, 8, 16]"));
            }
            let sections = root.field("matrix").map(Field::items).transpose()?.unwrap_or_default();
            let tables: Vec<Table<'_>> = sections.into_iter().map(|section| section.table(&AXES)).collect::<Parsed<_>>()?;
            let own: Vec<&Table<'_>> = if tables.is_empty() { vec![root] } else { tables.iter().collect() };
            let matrices: Vec<Matrix<'_>> = own.into_iter().map(|own| Matrix { own, root }).collect();
            count_cells(&matrices)?;
            let planned_rounds = root.value("rounds", values::rounds)?;
            let defaults = Cell {
                receivers: 8,
                size: 512,
                actual: 1,
                rounds: rounds.or(planned_rounds).unwrap_or(16),
                timeout: root.value("timeout", values::timeout)?.unwrap_or(Duration::from_secs(10)),
                network: Network::parse("local")?,
 shuffle: super::ShuffleSettings::default(),
                channel: Carrier::NYM,
                cover: Cover::Auto,
                copies: root.value("copies", values::copies)?.unwrap_or(1),
                prepared: false,
                faults: Vec::new(),
                scenario: Default::default(),
            };
            let mut cells = Vec::new();
            for matrix in &matrices {
                cells.extend(matrix.cells(&defaults, path.parent().unwrap_or(path))?);
            }
            Cell::drop_repeats(&mut cells);
            if cells.len() * defaults.rounds > MAX_ROUNDS {
                return Err(format!("{name}: {} cells of {} rounds are over the limit of {MAX_ROUNDS} rounds; lower `rounds`, or split the plan", cells.len(), defaults.rounds));
            }
            let title = root.value("name", |text| {
                (text.chars().count() <= MAX_NAME).then(|| text.to_owned()).ok_or(format!("its limit is {MAX_NAME} characters"))
            })?;
            Ok(Self {
                name: title.unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into()),
                text: text.into(),
                seed: root.value("seed", values::seed)?,
                cells,
            })
        })
    }
}

/// Refuses too large a plan before any of it is multiplied out.
fn count_cells(matrices: &[Matrix<'_>]) -> Parsed<()> {
    let mut total = 0;
    for matrix in matrices {
        let mut cells: usize = 1;
        for field in AXES.iter().filter_map(|key| matrix.field(key)) {
            cells = cells.saturating_mul(field.items()?.len());
            if cells.saturating_add(total) > MAX_CELLS {
                return Err(field.error("with this, the plan is over the limit of 10,000 cells; shorten a list, or split the plan"));
            }
        }
        total += cells;
    }
    Ok(())
}

/// A `[matrix]` section. An axis that it leaves out comes from the top of the file.
struct Matrix<'a> {
    own: &'a Table<'a>,
    root: &'a Table<'a>,
}

impl<'a> Matrix<'a> {
    fn field(&self, key: &'static str) -> Option<Field<'a>> {
        self.own.field(key).or(self.root.field(key))
    }

    fn cells(&self, defaults: &Cell, folder: &Path) -> Parsed<Vec<Cell>> {
        let mut cells = vec![defaults.clone()];
        self.vary(
            &mut cells,
            "network",
            |text| Network::parse_in(folder, text),
            |cell, value| cell.network = value,
        )?;
        self.vary(&mut cells, "channel", values::choice, |cell, value| {
            cell.channel = value
        })?;
        self.vary(&mut cells, "cover", values::choice, |cell, value| {
            cell.cover = value
        })?;
        self.vary(&mut cells, "receivers", values::receivers, |cell, value| {
            cell.receivers = value
        })?;
        self.vary(&mut cells, "actual", values::receivers, |cell, value| {
            cell.actual = value
        })?;
        self.vary(&mut cells, "size", values::message_size, |cell, value| {
            cell.size = value
        })?;
        self.vary(&mut cells, "bandwidth", values::bandwidth, |cell, value| {
            cell.scenario.bandwidth_bits_per_s = value
        })?;
        self.vary(&mut cells, "rtt", values::rtt_ms, |cell, value| {
            cell.scenario.rtt_ms = value
        })?;
        self.vary(&mut cells, "rate", values::rate, |cell, value| {
            cell.scenario.rate = value
        })?;
        self.vary(&mut cells, "warmup", values::warmup, |cell, value| {
            cell.scenario.warmup = value
        })?;
        for key in ["keep_links", "keep-links"] {
            self.vary(&mut cells, key, values::switch, |cell, value| {
                cell.scenario.keep_links = value
            })?;
        }
        for key in ["fresh_clients", "fresh-clients"] {
            self.vary(&mut cells, key, values::switch, |cell, value| {
                cell.scenario.fresh_clients = value
            })?;
        }
        Ok(cells)
    }

    fn vary<T: Clone>(
        &self,
        cells: &mut Vec<Cell>,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
        set: impl Fn(&mut Cell, T),
    ) -> Parsed<()> {
        let Some(field) = self.field(key) else {
            return Ok(());
        };
        let items: Vec<(Field<'_>, T)> = field
            .items()?
            .into_iter()
            .map(|item| Ok((item, item.parse(&parse)?)))
            .collect::<Parsed<_>>()?;
        for base in std::mem::take(cells) {
            for (item, value) in &items {
                let mut cell = base.clone();
                set(&mut cell, value.clone());
                cell.check("").map_err(|reason| {
                    item.error(&format!(
                        "{reason}. Put such values in separate [[matrix]] sections"
                    ))
                })?;
                cells.push(cell);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &str = include_str!("../../tests/fixtures/plan-1.toml");

    fn parse(text: &str) -> Parsed<Plan> {
        Plan::parse(Path::new("p.toml"), text, None)
    }

    fn load(bytes: impl AsRef<[u8]>) -> Parsed<Plan> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Plan::load(file.path(), None)
    }

    #[test]
    fn the_paper_plan_has_the_papers_six_cells() {
        let plan = Plan::load(Path::new("Paper"), Some(200)).unwrap();
        let cells: Vec<_> = plan
            .cells
            .iter()
            .map(|cell| (cell.receivers, cell.size))
            .collect();
        assert_eq!(
            cells,
            [
                (4, 512),
                (8, 512),
                (16, 512),
                (8, 256),
                (8, 1024),
                (8, 2048)
            ]
        );
        assert!(
            plan.cells.iter().all(|cell| cell.rounds == 200
                && cell.actual == 1
                && cell.network.name() == "paper")
        );
    }

    #[test]
    fn the_shipped_plans_vary_what_their_names_say() {
        let cells = |name: &str| Plan::load(Path::new(name), None).unwrap().cells;
        assert!(
            cells("channels")
                .iter()
                .any(|cell| cell.channel == Carrier::Shuffle && cell.scenario.rtt_ms == 100.0)
        );
        assert!(
            cells("load")
                .iter()
                .all(|cell| cell.scenario.rate.is_some() && cell.scenario.keep_links)
        );
        assert!(cells("large").iter().any(|cell| (
            cell.size,
            cell.receivers,
            cell.scenario.bandwidth_bits_per_s
        ) == (9_500_000, 8, Some(100_000_000))));
    }

    #[test]
    fn a_plan_of_format_1_reads_whole() {
        let plan = parse(FIXTURE).unwrap();
        assert_eq!(
            (plan.name.as_str(), plan.seed),
            ("Größe und Kanal", Some(7))
        );
        let cells: Vec<_> = plan
            .cells
            .iter()
            .map(|cell| (cell.receivers, cell.size, cell.actual, cell.channel))
            .collect();
        let (nym, shuffle) = (Carrier::NYM, Carrier::Shuffle);
        assert_eq!(
            cells,
            [
                (2, 0, 1, nym),
                (2, 2048, 1, nym),
                (3, 0, 1, nym),
                (3, 2048, 1, nym),
                (3, 512, 3, shuffle)
            ]
        );
        assert!(plan.cells.iter().all(|cell| (
            cell.rounds,
            cell.timeout.as_secs(),
            cell.copies,
            cell.cover
        ) == (3, 20, 2, Cover::Off)));
    }

    #[test]
    fn a_byte_order_mark_line_ends_no_break_spaces_and_utf16_make_no_difference() {
        let expected = parse(FIXTURE).unwrap();
        let windows = FIXTURE.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
        };
        for bytes in [
            marked.clone().into_bytes(),
            FIXTURE.replace('\n', "\r").into_bytes(),
            FIXTURE.replace(" = ", "\u{a0}= ").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&windows, u16::to_le_bytes),
        ] {
            let plan = load(bytes).unwrap();
            assert_eq!(
                (&plan.name, &plan.text, &plan.cells),
                (&expected.name, &expected.text, &expected.cells)
            );
        }
        assert!(
            load(b"size = 1\nname = \"Gr\xf6\xdfe\"")
                .unwrap_err()
                .contains(":2: this is neither UTF-8 nor UTF-16")
        );
    }

    #[test]
    fn a_mistake_is_refused_with_its_line_and_fix() {
        for (text, expected) in [
            (
                "[matrix]\nrecievers = [4]",
                "p.toml:2: unknown key `recievers`; did you mean `receivers`?",
            ),
            (
                "size = [\n1,\n\"10TB\"]",
                "p.toml:3: `10TB` is wrong for `size`: it must be a size from 0 B to 16 MiB",
            ),
            ("channel = \"tor\"", "it must be one of nym, shuffle"),
            (
                "receivers = [2, 4]\nactual = 3",
                "p.toml:2: actual 3 is more than receivers 2",
            ),
            ("channel = \"shuffle\"\nreceivers = 1025", "1024"),
            ("network = \"missing.toml\"", "no such file"),
            ("receivers = []", "is empty"),
            ("size = 1\nrounds = [1, 2]", "takes a single value"),
            (
                "size = [1, 2]\nrounds = 600000",
                "over the limit of 1000000 rounds",
            ),
            ("bandwidth = \"100MB/s\"", "such as 100Mbit"),
            (
                "rate = 2\nfresh-clients = true",
                "p.toml:2: fresh-clients works between one round and the next",
            ),
            (
                "size = \"16MiB\"\nbandwidth = \"1Mbit\"",
                "timeout of over 1047 s",
            ),
            ("", "nothing to sweep"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[test]
    fn a_plan_past_a_limit_is_refused_and_one_at_it_is_not() {
        let list = |length: usize| format!("{:?}", (1..=length).collect::<Vec<_>>());
        assert_eq!(
            parse(&format!("receivers = {}\nsize = {}", list(100), list(100)))
                .unwrap()
                .cells
                .len(),
            10_000
        );
        assert!(
            parse(&format!(
                "receivers = {0}\nsize = {0}\nactual = {0}",
                list(1000)
            ))
            .unwrap_err()
            .contains("10,000 cells")
        );
        assert!(
            load(format!("size = 1\n#{}", "x".repeat(1_000_000)))
                .unwrap_err()
                .contains("limit of 1 MB")
        );
        assert!(parse(&format!("size = {}", "[".repeat(100_000))).is_err());
    }
}
