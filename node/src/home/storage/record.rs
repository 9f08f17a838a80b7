//! The JSON files of a home. Each names its format, ends with a checksum, and holds no secret.

use std::{
    fmt::Display,
    io,
    path::{Path, PathBuf},
    str::FromStr,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned, de::Error};

use super::{disk, secret_file::checksum};
use crate::system::{self, Birthmark};

const LATEST_FORMAT: u32 = 4;

/// From the time in a record to the birth of its file, at most.
const WRITING_TAKES: Duration = Duration::from_secs(10);

/// The last field. It covers the bytes before it. Records of earlier releases have none.
const CHECKSUM: &str = ",\n  \"checksum\": \"";

pub(crate) trait Record: Serialize + DeserializeOwned {
    /// Whether it must not be believed once it has been copied, since it may be older than the truth.
    const NOTICES_COPIES: bool = false;

    /// The lowest format that has a field for all that a release must not miss in it.
    fn format(&self) -> u32 {
        1
    }

    /// It was read from another file than the one that it was written to.
    fn note_copy(&mut self) {}

    /// When it was written, by its own account. Earlier releases stored no birthmark, so a copy of
    /// one of their records is known by being a newer file than that.
    fn written(&self) -> Option<Moment> {
        None
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    record: T,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    birthmark: Option<Hex<16>>,
    #[serde(default, skip_serializing)]
    checksum: Option<Hex<8>>,
}

pub(crate) fn write<T: Record>(path: &Path, record: &T) -> io::Result<()> {
    disk::write_marked(path, |birthmark: Birthmark| {
        let json = serde_json::to_string_pretty(&Versioned {
            format: record.format(),
            record,
            birthmark: T::NOTICES_COPIES.then_some(Hex(birthmark)),
            checksum: None,
        })?;
        let fields = json.strip_suffix("\n}").unwrap_or(&json);
        let sum = hex::encode(checksum(fields.as_bytes()));
        Ok(format!("{fields}{CHECKSUM}{sum}\"\n}}"))
    })
}

pub(crate) fn read<T: Record>(path: &Path) -> io::Result<Option<T>> {
    let Some((bytes, birthmark)) = disk::read_marked(path)? else {
        return Ok(None);
    };
    let fits = |sum: Hex<8>| {
        let parts = str::from_utf8(&bytes)
            .ok()
            .and_then(|json| json.rsplit_once(CHECKSUM));
        parts.is_some_and(|(fields, _)| checksum(fields.as_bytes()) == sum.0)
    };
    let mut stored = serde_json::from_slice::<Versioned<T>>(&bytes)
        .ok()
        .filter(|stored| (1..=LATEST_FORMAT).contains(&stored.format))
        .filter(|stored| stored.checksum.is_none_or(fits))
        .ok_or_else(|| disk::damaged(path))?;
    let born = Moment(0).after(system::time_of_birth(birthmark));
    let is_copy = match stored.birthmark {
        Some(written) => written.0 != birthmark,
        None => stored
            .record
            .written()
            .is_some_and(|written| born > written.after(WRITING_TAKES)),
    };
    if is_copy {
        stored.record.note_copy();
    }
    Ok(Some(stored.record))
}

/// Every record in a folder that can be read. The damage of one stays with it.
pub(crate) fn read_all<T: Record>(folder: &Path) -> io::Result<Vec<T>> {
    let sound = |path: &PathBuf| {
        disk::unless_damaged(read(path))
            .map(Option::flatten)
            .transpose()
    };
    list(folder)?.iter().filter_map(sound).collect()
}

/// The records in a folder that [`read_all`] passes over.
pub(crate) fn find_damaged<T: Record>(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = list(folder)?;
    paths.retain(|path| read::<T>(path).is_err_and(|error| disk::is_damage(&error)));
    Ok(paths)
}

pub(crate) fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = disk::list_own(folder)?;
    paths.retain(|path| disk::has_extension(path, "json"));
    Ok(paths)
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

    pub(crate) fn before(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_millis() as u64))
    }

    pub(crate) fn age(self) -> Duration {
        Duration::from_millis(Self::now().0.saturating_sub(self.0))
    }

    /// A moment in the future is not recent: the clock has been set back since.
    pub(crate) fn is_within_the_last(self, span: Duration) -> bool {
        self <= Self::now() && self.age() < span
    }

    pub(crate) fn to_time(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.0)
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
