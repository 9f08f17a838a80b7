//! The meaning of `--sites`: where each party is, and how good its link is.

use std::{path::Path as FilePath, time::Duration};

use panini_mixnet::{Access, Geography};
use panini_results::spec;
use panini_simulator::{Path, mixnet::PACKET};

use super::{
    document::{Document, Field, Table, read_text},
    error::{Checked, SettingsError},
    round_trips::{self, RoundTrips},
    values::{self, MAX_RECEIVERS},
};

const SHIPPED: [(&str, &str); 1] = [(
    "four-continents",
    include_str!("../../sites/four-continents.toml"),
)];
const MAX_MIXNET_PLACES: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Sites {
    /// With the texts, from which they can be made again.
    pub stored: spec::Sites,
    pub receivers: Vec<Site>,
    pub geography: Geography,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site {
    pub path: Path,
    /// The share of the tries of a round for which it is there.
    pub online: f64,
}

impl Sites {
    pub fn is_shipped(name: &str) -> bool {
        SHIPPED
            .iter()
            .any(|(shipped, _)| name.eq_ignore_ascii_case(shipped))
    }

    /// Those that `given` holds the text of, or else names.
    pub fn of(given: &spec::Sites, name: &str) -> Checked<Self> {
        let (mut stored, path) = (given.clone(), FilePath::new(name));
        let text = match (
            &given.text,
            SHIPPED
                .iter()
                .find(|(shipped, _)| name.eq_ignore_ascii_case(shipped)),
        ) {
            (Some(text), _) => text.clone(),
            (None, Some((_, text))) => (*text).into(),
            (None, None) if path.exists() => read_text(path)?,
            (None, None) => {
                let reason = "it must be four-continents, or the path of a TOML or CSV file; no such file exists";
                return Err(SettingsError::unusable("sites", name, reason));
            }
        };
        stored.text = Some(text.clone());
        if path.extension().is_some_and(|ending| {
            ["csv", "tsv"]
                .iter()
                .any(|known| ending.eq_ignore_ascii_case(known))
        }) {
            return Self::one_at_each_place(stored, &RoundTrips::parse(name, &text)?)
                .map_err(|problem| SettingsError::file(name, None, problem));
        }
        Document { name, text: &text }.read(&["sender", "mixnet", "matrix", "receivers"], |root| {
            let matrix = match root.field("matrix") {
                None => RoundTrips::parse("", round_trips::SHIPPED)?,
                Some(field) => {
                    let file =
                        field.parse(|text| Ok::<_, &str>(path.with_file_name(text.trim())))?;
                    let text = match (&given.text, &given.matrix) {
                        (_, Some(text)) => text.clone(),
                        (None, None) => read_text(&file)?,
                        // A stored result may come from anyone, so it has no file read.
                        (Some(_), None) => {
                            return Err(field.error(
                                "this matrix was not stored with the sites; give --sites again",
                            ));
                        }
                    };
                    RoundTrips::parse(&file.to_string_lossy(), stored.matrix.insert(text))?
                }
            };
            Self::in_table(name, root, &matrix, stored)
        })
    }

    /// The sender is at the matrix's first place.
    fn one_at_each_place(stored: spec::Sites, matrix: &RoundTrips) -> Result<Self, String> {
        let site = |place: usize| {
            Ok(Site {
                path: Path {
                    rtt: matrix.between(place, 0)?,
                    ..Path::default()
                },
                online: 1.0,
            })
        };
        let receivers: Vec<Site> = (1..matrix.places.len())
            .map(site)
            .collect::<Result<_, String>>()?;
        match receivers.is_empty() {
            true => Err("its one place is the sender's; add one for each receiver".into()),
            false => Ok(Self {
                stored,
                receivers,
                geography: Geography::default(),
            }),
        }
    }

    fn in_table(
        name: &str,
        root: &Table<'_>,
        matrix: &RoundTrips,
        stored: spec::Sites,
    ) -> Checked<Self> {
        let place = |field: Field<'_>| field.parse(|name| matrix.place(name));
        let sender = root.field("sender").map(place).transpose()?;
        let require_sender = |field: Field<'_>| {
            sender.ok_or_else(|| field.error("a place needs the sender's too; add a line such as sender = \"west-europe\" at the top"))
        };
        let mut mixnet = Vec::new();
        if let Some(field) = root.field("mixnet") {
            require_sender(field)?;
            mixnet = field
                .items()?
                .into_iter()
                .map(|item| Ok((place(item)?, item)))
                .collect::<Checked<_>>()?;
            if mixnet.len() > MAX_MIXNET_PLACES {
                return Err(field.error(&format!(
                    "the mixnet has up to {MAX_MIXNET_PLACES} places; name fewer"
                )));
            }
        }
        let to_mixnet = |from: Option<usize>| -> Checked<Vec<Duration>> {
            let one_way = |(to, item): &(usize, Field<'_>)| {
                Ok(matrix
                    .between(from.unwrap_or(*to), *to)
                    .map_err(|problem| item.error(&problem))?
                    / 2)
            };
            mixnet.iter().map(one_way).collect()
        };
        let mut geography = Geography {
            between: mixnet
                .iter()
                .map(|(place, _)| to_mixnet(Some(*place)))
                .collect::<Checked<_>>()?,
            clients: vec![Access {
                to_places: to_mixnet(sender)?,
                loss: 0.0,
            }],
        };
        let Some(groups) = root.field("receivers") else {
            let problem = "it has no receiver; add a section [[receivers]], with a line such as rtt = \"40ms\"";
            return Err(SettingsError::file(name, Some(1), problem));
        };
        let mut receivers = Vec::new();
        for section in groups.items()? {
            let group = section.table(&["count", "place", "rtt", "loss", "bandwidth", "online"])?;
            let (own, rtt) = match (group.field("place"), group.value("rtt", values::rtt_ms)?) {
                (Some(field), None) => {
                    let own = place(field)?;
                    (
                        Some(own),
                        matrix
                            .between(own, require_sender(field)?)
                            .map_err(|problem| field.error(&problem))?,
                    )
                }
                (None, Some(ms)) => (sender, Duration::from_micros((ms * 1e3).round() as u64)),
                _ => {
                    return Err(
                        section.error("these receivers need a `place` or an `rtt`, and not both")
                    );
                }
            };
            let path = Path {
                rtt,
                loss: group.value("loss", values::share)?.unwrap_or(0.0),
                bits_per_second: group.value("bandwidth", values::bandwidth)?.flatten(),
                is_offline: false,
            };
            let count = group.value("count", values::receivers)?.unwrap_or(1);
            if receivers.len() + count > MAX_RECEIVERS {
                return Err(section.error(&format!(
                    "with these there are over {MAX_RECEIVERS} receivers; lower a `count`"
                )));
            }
            let mut to_places = to_mixnet(own)?;
            if let Some(bits) = path.bits_per_second {
                to_places.resize(to_places.len().max(1), Duration::ZERO);
                to_places.iter_mut().for_each(|delay| {
                    *delay += Duration::from_secs_f64(PACKET as f64 * 8.0 / bits as f64)
                });
            }
            receivers.extend(vec![
                Site {
                    path,
                    online: group.value("online", values::share)?.unwrap_or(1.0)
                };
                count
            ]);
            geography.clients.extend(vec![
                Access {
                    to_places,
                    loss: path.loss
                };
                count
            ]);
        }
        Ok(Self {
            stored,
            receivers,
            geography,
        })
    }

    /// Whether they change anything on a key's way through the mixnet.
    pub fn shape_the_mixnet(&self) -> bool {
        self.geography
            .clients
            .iter()
            .any(|access| *access != Access::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &str = include_str!("../../tests/fixtures/sites-1.toml");

    /// The sites in the first of these files.
    fn read(files: &[(&str, &[u8])]) -> Result<Sites, String> {
        let folder = tempfile::tempdir().unwrap();
        files
            .iter()
            .for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
        let name = folder.path().join(files[0].0).to_str().unwrap().to_owned();
        let sites = Sites::of(&name.as_str().into(), &name).map_err(|error| error.to_string())?;
        drop(folder);
        assert_eq!(Sites::of(&sites.stored, &name).as_ref(), Ok(&sites));
        Ok(sites)
    }

    fn round_trips(sites: &Sites) -> Vec<f64> {
        sites
            .receivers
            .iter()
            .map(|site| site.path.rtt.as_micros() as f64 / 1e3)
            .collect()
    }

    #[test]
    fn sites_of_format_1_read_whole() {
        let sites = read(&[("s.toml", FIXTURE.as_bytes())]).unwrap();
        assert_eq!(round_trips(&sites), [265.0, 265.0, 40.0]);
        let Site { path, online } = sites.receivers[1];
        assert_eq!(
            (path.loss, path.bits_per_second, online),
            (0.01, Some(2_000_000), 0.9)
        );
        // Half of the round trip to East US, and a packet at 2 Mbit/s.
        assert_eq!(
            sites.geography.access(1, 1),
            (Duration::from_micros(101_500 + 9652), 0.01)
        );
        assert_eq!(
            sites.geography.between_nodes(3, 2),
            Duration::from_micros(42_500)
        );
        assert_eq!(
            round_trips(&Sites::of(&"four-continents".into(), "four-continents").unwrap())[1..3],
            [12.0, 85.0]
        );
    }

    #[test]
    fn a_matrix_is_read_as_spreadsheets_save_it() {
        let sites = b"matrix = 'm.csv'\nsender = 'Berlin'\n[[receivers]]\nplace = 'new_york'\n[[receivers]]\nplace = 'Lima'";
        let utf16: Vec<u8> = "\u{feff}\tBerlin\tNew York\tLima\r\nBerlin\t\t90.5\t200\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for matrix in [
            &b",Berlin,New York,Lima\nBerlin,0,90.5,200\nNew York,90.5,0,100\nLima,200,100,0"[..],
            b"\xef\xbb\xbfsep=;\r\nfrom;Berlin;\"New York\";Lima;;\r\nNew York;90,5\r\nLima; 200 ms ;-;;\r\n;;;\r\n",
            &utf16,
        ] {
            assert_eq!(round_trips(&read(&[("s.toml", sites), ("m.csv", matrix)]).unwrap()), [90.5, 200.0]);
            assert_eq!(round_trips(&read(&[("m.CSV", matrix)]).unwrap()), [90.5, 200.0]);
        }
    }

    #[test]
    fn a_mistake_is_refused_with_its_line_and_fix() {
        for (name, text, expected) in [
            (
                "s.toml",
                "sender = 'mars'",
                ":1: `mars` is wrong for `sender`: it must be one of west-europe, uk-south",
            ),
            (
                "s.toml",
                "[[receivers]]\nplace = 'east-us'",
                ":2: a place needs the sender's too",
            ),
            (
                "s.toml",
                "[[receivers]]\ncount = 2",
                "a `place` or an `rtt`",
            ),
            (
                "s.toml",
                "[[receivers]]\nrtt = '1ms'\nonlin = 1",
                ":3: unknown key `onlin`; did you mean `online`?",
            ),
            (
                "s.toml",
                "[[receivers]]\nrtt = '1ms'\ncount = 1024\n[[receivers]]\nrtt = '1ms'",
                "over 1024 receivers",
            ),
            ("s.toml", "", "it has no receiver"),
            ("s.toml", "matrix = 'gone.csv'", "cannot read"),
            ("m.csv", ",a,b\nb,fast", ":2: `fast` is no round trip"),
            ("m.csv", ",a,b\nb,1,2,3", ":2: `3` has no place"),
            ("m.csv", ",a,b,c\nb,1", "no round trip between c and a"),
            ("m.csv", ",a,A", "two columns"),
            (
                "m.csv",
                ",a,b\nb,1\nTotal,1",
                ":3: `Total` would be taken for a place",
            ),
            ("m.csv", "", "it has no round trip"),
        ] {
            let error = read(&[(name, text.as_bytes())]).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
