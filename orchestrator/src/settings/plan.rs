//! A sweep's plan, from TOML: matrices of settings, multiplied out into cells.

use std::path::{Path, PathBuf};

use panini_results::spec::{SETTINGS, Setting, Spec, SpecError};

use super::{
    checker::{Checker, refuse_audit_only},
    document::{Document, Field, Table, read_text},
    error::{Checked, SettingsError},
    network::Network,
    run_settings::RunSettings,
    sites::Sites,
    values::MAX_ROUNDS,
};

const PAPER: &str = include_str!("../../plans/paper.toml");

/// The plans that are called by name, unless a file has that name.
const SHIPPED: [(&str, &str); 6] = [
    ("anonymity", include_str!("../../plans/anonymity.toml")),
    ("baselines", include_str!("../../plans/baselines.toml")),
    ("validation", include_str!("../../plans/validation.toml")),
    ("channels", include_str!("../../plans/channels.toml")),
    ("load", include_str!("../../plans/load.toml")),
    ("large", include_str!("../../plans/large.toml")),
];

const MAX_CELLS: usize = 10_000;
const MAX_NAME: usize = 200;

/// These axes come first, the outermost first. Cells are numbered by this, so it must not change.
const NESTING: [&str; 7] = [
    "network",
    "channel",
    "cover",
    "receivers",
    "actual",
    "size",
    "bandwidth",
];

/// The experiments of a sweep.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) name: String,
    pub(crate) text: String,
    /// What the user called it, and the settings that were given beside it.
    pub(crate) source: Option<(PathBuf, Vec<&'static str>)>,
    pub(crate) cells: Vec<RunSettings>,
    pub(crate) separate: bool,
}

impl Plan {
    /// A plan of these very experiments, which must share their runtime and their image.
    pub fn new(name: &str, specs: impl IntoIterator<Item = Spec>) -> Result<Self, SettingsError> {
        let mut checker = Checker::default();
        for spec in specs.into_iter().take(MAX_CELLS + 1) {
            spec.check()?;
            refuse_audit_only(&spec)?;
            let network = Network::of(&spec)?;
            checker.add(spec, &network)?;
        }
        Self::of_cells(name.into(), checker, name)
    }

    /// Reads a TOML plan, or the shipped plan of that name. Each of `overrides` is a setting's name and
    /// a value, which every cell gets in place of the plan's.
    pub fn load(source: &Path, overrides: &[(&str, &str)]) -> Result<Self, SettingsError> {
        let is_called = |name: &str| source.as_os_str().eq_ignore_ascii_case(name);
        match SHIPPED
            .iter()
            .find(|(name, _)| is_called(name) && !source.is_file())
        {
            _ if is_called("paper") => Self::parse(Path::new("paper"), PAPER, overrides),
            Some((name, text)) => Self::parse(Path::new(name), text, overrides),
            None => Self::parse(source, &read_text(source)?, overrides),
        }
    }

    /// Starts a cluster for each number of receivers, to compare their set-up time and memory.
    pub fn separate(self, separate: bool) -> Self {
        Self { separate, ..self }
    }

    fn parse(path: &Path, text: &str, overrides: &[(&str, &str)]) -> Checked<Self> {
        let mut base = Spec::default();
        overrides
            .iter()
            .try_for_each(|(name, value)| base.set(name, value))?;
        let fixed: Vec<&str> = overrides
            .iter()
            .filter_map(|(name, _)| Some(Setting::named(name)?.name))
            .collect();
        let spelt: Vec<String> = SETTINGS.iter().flat_map(spellings).collect();
        let (name, keys) = (
            &path.to_string_lossy(),
            Vec::from_iter(spelt.iter().map(String::as_str)),
        );
        Document { name, text }.read(&[&keys[..], &["name", "matrix"]].concat(), |root| {
            if !keys
                .iter()
                .chain(&["matrix"])
                .any(|key| root.field(key).is_some())
            {
                let problem =
                    "the plan sets nothing to sweep; add a line such as receivers = [4, 8, 16]";
                return Err(SettingsError::file(name, Some(1), problem));
            }
            let sections = root
                .field("matrix")
                .map(Field::items)
                .transpose()?
                .unwrap_or_default();
            let tables: Vec<Table> = sections
                .into_iter()
                .map(|section| section.table(&keys))
                .collect::<Checked<_>>()?;
            let mut matrices = Vec::new();
            let mut room = MAX_CELLS;
            for own in tables.iter().chain(tables.is_empty().then_some(root)) {
                let matrix = Matrix::of([own, root], &fixed, room)?;
                room = room.saturating_sub(matrix.size());
                matrices.push(matrix);
            }
            let mut checker = Checker::default();
            for matrix in &matrices {
                matrix.add_cells(&base, path.parent().unwrap_or(path), &mut checker)?;
            }
            let title = root.value("name", |text| {
                (text.chars().count() <= MAX_NAME)
                    .then(|| text.to_owned())
                    .ok_or(format!("its limit is {MAX_NAME} characters"))
            })?;
            let title = title.unwrap_or_else(|| {
                path.file_stem()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into()
            });
            Ok(Self {
                text: text.into(),
                source: Some((path.into(), fixed.clone())),
                ..Self::of_cells(title, checker, name)?
            })
        })
    }

    fn of_cells(name: String, checker: Checker, file: &str) -> Checked<Self> {
        let cells = checker.finish()?;
        let rounds: usize = cells.iter().map(|cell| cell.rounds).sum();
        let varied = Setting::varied(cells.iter().map(|cell| &cell.spec));
        let problem = if !(1..=MAX_CELLS).contains(&cells.len()) {
            "a plan has from 1 to 10,000 cells".into()
        } else if rounds > MAX_ROUNDS {
            format!(
                "{} cells with {rounds} rounds are over the limit of {MAX_ROUNDS} rounds; lower `rounds`, or split the plan",
                cells.len()
            )
        } else if let Some(setting) = varied
            .iter()
            .find(|setting| matches!(setting.name, "runtime" | "image"))
        {
            format!(
                "cells take turns on shared nodes, so they share one `{}`; run a sweep for each, and compare the two with `orchestrator report`",
                setting.name
            )
        } else {
            return Ok(Self {
                name,
                text: String::new(),
                source: None,
                cells,
                separate: false,
            });
        };
        Err(SettingsError::file(file, None, problem))
    }
}

/// The keys for a setting: with underscores, as its flag, and in the plural if it is a list.
fn spellings(setting: &Setting) -> Vec<String> {
    let mut keys = vec![setting.name.replace('-', "_"), setting.name.into()];
    keys.extend(setting.repeats.then(|| setting.field.into()));
    keys.dedup();
    keys
}

/// A `[matrix]` section: the values of each setting that it gives, or that the top of the file does.
struct Matrix<'a> {
    axes: Vec<(&'static Setting, Vec<Field<'a>>)>,
}

impl<'a> Matrix<'a> {
    /// Refuses more cells than there is `room` for, before any is made.
    fn of(tables: [&Table<'a>; 2], fixed: &[&str], room: usize) -> Checked<Self> {
        let mut settings = Vec::from_iter(
            SETTINGS
                .iter()
                .filter(|setting| !fixed.contains(&setting.name)),
        );
        settings.sort_by_key(|setting| {
            NESTING
                .iter()
                .position(|name| *name == setting.name)
                .unwrap_or(usize::MAX)
        });
        let mut matrix = Self { axes: Vec::new() };
        for setting in settings {
            let keys = spellings(setting);
            let given =
                tables.map(|table| Vec::from_iter(keys.iter().filter_map(|key| table.field(key))));
            let field = match given
                .iter()
                .find(|fields| !fields.is_empty())
                .map(Vec::as_slice)
            {
                Some([field]) => *field,
                Some([_, again, ..]) => {
                    return Err(again.error("this is given twice, in two spellings; remove one"));
                }
                _ => continue,
            };
            if matches!(setting.name, "nym-node" | "image") {
                let problem = format!(
                    "a plan may come from anyone, so it names no program to run; give --{} to `orchestrator sweep`",
                    setting.name
                );
                return Err(field.error(&problem));
            }
            matrix.axes.push((setting, field.items()?));
            if matrix.size() > room {
                return Err(field.error("with this, the plan is over the limit of 10,000 cells; shorten a list, or split the plan"));
            }
        }
        Ok(matrix)
    }

    fn size(&self) -> usize {
        self.axes.iter().map(|(_, items)| items.len()).product()
    }

    /// The path of a file that a setting names counts from `folder`.
    fn add_cells(&self, base: &Spec, folder: &Path, checker: &mut Checker) -> Checked<()> {
        let networks: Vec<Network> = match self
            .axes
            .first()
            .filter(|(setting, _)| setting.name == "network")
        {
            Some((_, items)) => {
                let read = |item: &Field| {
                    let text = item.parse(|text| Ok::<_, SpecError>(text.to_owned()))?;
                    Network::parse_in(folder, &text).map_err(|error| item.error(&error.to_string()))
                };
                items.iter().map(read).collect::<Checked<_>>()?
            }
            None => vec![Network::of(base)?],
        };
        for cell in 0..self.size() {
            let (mut spec, mut stride, mut chosen) = (base.clone(), self.size(), Vec::new());
            for (setting, items) in &self.axes {
                stride /= items.len();
                let item = items[cell / stride % items.len()];
                item.parse(|text| setting.set(&mut spec, text))?;
                chosen.push((setting.name, item));
                let beside_plan = |name: &String| folder.join(name).to_string_lossy().into_owned();
                match setting.name {
                    "sites" if !spec.sites.name.as_deref().is_some_and(Sites::is_shipped) => {
                        spec.sites.name = spec.sites.name.as_ref().map(beside_plan)
                    }
                    "costs" => spec.costs.name = spec.costs.name.as_ref().map(beside_plan),
                    _ => {}
                }
            }
            let network = &networks[cell * networks.len() / self.size()];
            refuse_audit_only(&spec)
                .and_then(|()| checker.add(spec, network))
                .map_err(|error| at_its_line(error, &chosen))?;
        }
        Ok(())
    }
}

/// Points at the value that is at fault, or else at the last one of its cell.
fn at_its_line(error: SettingsError, chosen: &[(&str, Field)]) -> SettingsError {
    let at_fault = chosen
        .iter()
        .find(|(name, _)| Some(*name) == error.setting());
    let Some((_, item)) = at_fault.or(chosen.last()) else {
        return error;
    };
    item.error(&match error {
        SettingsError::Unusable {
            value,
            setting,
            reason,
        } => format!("`{value}` is wrong for `{setting}`: {reason}"),
        // A plan's keys have no dashes.
        conflict => format!(
            "{}. Put such values in separate [[matrix]] sections",
            conflict.to_string().replace("--", "")
        ),
    })
}

#[cfg(test)]
mod tests {
    use panini_results::spec::Channel;

    use super::*;

    const FIXTURE: &str = include_str!("../../tests/fixtures/plan-1.toml");

    fn parse(text: &str) -> Result<Plan, String> {
        Plan::parse(Path::new("p.toml"), text, &[]).map_err(|error| error.to_string())
    }

    fn load(bytes: impl AsRef<[u8]>) -> Result<Plan, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Plan::load(file.path(), &[]).map_err(|error| error.to_string())
    }

    #[test]
    fn the_paper_plan_has_the_papers_six_cells() {
        let plan = Plan::load(Path::new("Paper"), &[("rounds", "200")]).unwrap();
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
        assert!(plan.cells.iter().all(|cell| cell.rounds == 200
            && cell.actual == 1
            && cell.spec.network.name == "paper"));
    }

    #[test]
    fn the_shipped_plans_vary_what_their_names_say() {
        let cells = |name: &str| Plan::load(Path::new(name), &[]).unwrap().cells;
        assert!(
            cells("channels")
                .iter()
                .any(|cell| cell.channel == Channel::Shuffle && cell.rtt_ms == 100.0)
        );
        assert!(
            cells("load")
                .iter()
                .all(|cell| cell.rate.is_some() && cell.keep_links)
        );
        assert!(cells("large").iter().any(|cell| (
            cell.size,
            cell.receivers,
            cell.bandwidth_bits_per_s
        ) == (9_500_000, 8, Some(100_000_000))));
    }

    #[test]
    fn a_plan_of_format_1_reads_whole() {
        let plan = parse(FIXTURE).unwrap();
        assert_eq!(
            (plan.name.as_str(), plan.cells[0].seed),
            ("Größe und Kanal", Some(7))
        );
        let cells: Vec<_> = plan
            .cells
            .iter()
            .map(|cell| (cell.receivers, cell.size, cell.actual, cell.carrier()))
            .collect();
        let (nym, shuffle) = (crate::Carrier::NYM, crate::Carrier::Shuffle);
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
            cell.timeout().as_secs(),
            cell.copies,
            cell.cover
        ) == (3, 20, 2, Some(false))));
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
            ("size = 1\nname = [1, 2]", "takes a single value"),
            (
                "runtime = [\"docker\", \"process\"]",
                "compare the two with `orchestrator report`",
            ),
            (
                "size = 1\nnym_node = \"/bin/sh\"",
                "p.toml:2: a plan may come from anyone",
            ),
            ("open_group = [true, false]", "is for the shuffle"),
            (
                "keep_links = true\nkeep-links = false",
                "p.toml:2: this is given twice",
            ),
            (
                "size = \"16MiB\"\nbandwidth = \"10kbit\"",
                "no timeout is that long",
            ),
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
