//! The JSON files of a home. Each names its format, and holds no secret.

use std::{fmt::Display, io, path::Path, str::FromStr, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned, de::Error};

use super::disk;
use crate::system;

const LATEST_FORMAT: u32 = 2;

pub(crate) trait Record: Serialize {
    /// Whether it holds something that format 1 has no field for, and that a release which reads
    /// only that format would get wrong.
    fn needs_format_2(&self) -> bool {
        false
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    record: T,
}

pub(crate) fn write(path: &Path, record: &impl Record) -> io::Result<()> {
    let format = 1 + u32::from(record.needs_format_2());
    disk::write(
        path,
        &serde_json::to_vec_pretty(&Versioned { format, record })?,
    )
}

pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> io::Result<Option<T>> {
    let Some(bytes) = disk::read(path)? else {
        return Ok(None);
    };
    match serde_json::from_slice(&bytes) {
        Ok(Versioned {
            format: 1..=LATEST_FORMAT,
            record,
        }) => Ok(Some(record)),
        _ => Err(disk::damaged(path)),
    }
}

/// Every record in a folder.
pub(crate) fn read_all<T: DeserializeOwned>(folder: &Path) -> io::Result<Vec<T>> {
    disk::list(folder)?
        .iter()
        .filter(|path| disk::has_extension(path, "json"))
        .filter_map(|path| read(path).transpose())
        .collect()
}

/// A time on the wall clock. That clock may jump, so nothing irrevocable may depend on it.
/// It is stored as milliseconds since the Unix epoch.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    pub(crate) fn now() -> Self {
        Self(0).after(system::current().wall_clock())
    }

    pub(crate) fn after(self, delay: Duration) -> Self {
        Self(self.0.saturating_add(delay.as_millis() as u64))
    }

    pub(crate) fn age(self) -> Duration {
        Duration::from_millis(Self::now().0.saturating_sub(self.0))
    }

    /// A moment in the future is not recent: the clock has been set back since.
    pub(crate) fn is_within_the_last(self, span: Duration) -> bool {
        self <= Self::now() && self.age() < span
    }

    pub(crate) fn time_left(self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(Self::now().0))
    }
}

/// A value that is stored as the text that it prints.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Text<T>(pub(crate) T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map(Self).map_err(D::Error::custom)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Hex<const N: usize>(pub(crate) [u8; N]);

impl<const N: usize> Serialize for Hex<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(self.0))
    }
}

impl<'de, const N: usize> Deserialize<'de> for Hex<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut bytes = [0; N];
        hex::decode_to_slice(String::deserialize(deserializer)?, &mut bytes)
            .map_err(D::Error::custom)?;
        Ok(Self(bytes))
    }
}
