//! The observer's SQLite file: whose it is, which version it has, and who may write to it.

mod export;
mod guard;
mod read;
mod write;

use std::{fs::File, io::Read, path::Path, time::Duration};

use anyhow::{Context, ensure};
use rusqlite::{Connection, OpenFlags};

pub use self::{read::Reader, write::Store};

/// "PANI", in the file's header.
const APPLICATION_ID: i32 = 0x5041_4e49;

/// The file's `user_version` counts those that it has had. Add to the end; never edit one.
const MIGRATIONS: [&str; 2] = [include_str!("schema-1.sql"), include_str!("schema-2.sql")];

const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// Closing any descriptor of a file drops this process's SQLite locks on it. So call this only
/// while the process has no connection to the file.
pub fn is_sqlite(path: &Path) -> bool {
    let mut magic = [0; 16];
    File::open(path)
        .and_then(|mut file| file.read_exact(&mut magic))
        .is_ok()
        && &magic == b"SQLite format 3\0"
}

/// Opens the main file alone, so that nothing is made beside it, locked or changed.
fn peek(path: &Path) -> anyhow::Result<Connection> {
    let mut uri = url::Url::from_file_path(std::path::absolute(path)?)
        .ok()
        .context("its path cannot be written as a URL")?;
    uri.set_query(Some("immutable=1"));
    Ok(Connection::open_with_flags(
        uri.as_str(),
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
    )?)
}

/// Returns the file's version, if it is an observer's and not from a later release.
fn check_version(connection: &Connection) -> anyhow::Result<usize> {
    let pragma = |name: &str| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    ensure!(
        pragma("application_id").ok() == Some(APPLICATION_ID),
        "it is not an observer's database"
    );
    let version = usize::try_from(pragma("user_version")?)?;
    ensure!(
        version <= MIGRATIONS.len(),
        "it has schema {version}, from a later release; upgrade this one"
    );
    Ok(version)
}
