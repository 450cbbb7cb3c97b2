//! The files of a SQLite journal. After a clean stop only the database itself is left.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Error, Result};

/// SQLite's write-ahead log, which holds the newest commits.
pub const WAL: &str = "-wal";
/// See [`super::mark`].
pub const MARK: &str = "-mark";
/// Only format 1 has one.
pub const INBOX: &str = "-inbox";
const LOCK: &str = ".lock";

const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";
/// The byte of SQLite's header that is 2 in a database that uses a write-ahead log.
const WRITE_VERSION: usize = 18;
/// A database of one page has no table.
const PAGE: u64 = 4096;

/// A file that belongs with the journal, by whichever link that is named.
pub fn beside(journal: &Path, suffix: &str) -> PathBuf {
    let journal = std::fs::canonicalize(journal).unwrap_or_else(|_| journal.to_owned());
    let mut name = journal.into_os_string();
    name.push(suffix);
    name.into()
}

pub fn failure(action: &str, file: &Path, error: &io::Error) -> Error {
    Error::new(format_args!("cannot {action} {}: {error}", file.display()))
}

/// `None` if the file does not exist.
pub fn read(file: &Path) -> Result<Option<Vec<u8>>> {
    match std::fs::read(file) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(failure("read", file, &error)),
    }
}

pub fn remove(file: &Path) -> Result<()> {
    match std::fs::remove_file(file) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(failure("remove", file, &error)),
        _ => Ok(()),
    }
}

fn folder_of(file: &Path) -> &Path {
    match file.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// Makes a new file's name survive a power loss.
pub fn sync_folder_of(file: &Path) -> Result<()> {
    let folder = folder_of(file);
    let synced = File::open(folder).and_then(|folder| folder.sync_all());
    synced.map_err(|error| failure("sync", folder, &error))
}

/// Zero if the file does not exist.
pub fn length(file: &Path) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

/// Refuses a name at which no journal can be.
fn check_name(journal: &Path) -> Result<()> {
    let name = journal.display();
    let folder = folder_of(journal);
    if journal.is_dir() {
        return Err(Error::new(format_args!(
            "{name} is a folder; journal.url must name a file"
        )));
    }
    if !folder.is_dir() {
        let has_tilde = folder.iter().any(|part| part == "~");
        let advice = if has_tilde {
            "~ is not expanded, so write the path out in journal.url"
        } else {
            "create it, or correct journal.url"
        };
        return Err(Error::new(format_args!(
            "the folder {} does not exist; {advice}",
            folder.display()
        )));
    }
    let file_name = journal.file_name().unwrap_or_default();
    if file_name.to_string_lossy().contains('?') && !journal.exists() {
        return Err(Error::new(format_args!(
            "{name} has a ? in its name; a SQLite journal.url takes no options"
        )));
    }
    Ok(())
}

/// False if a journal here would be new. Refuses whatever SQLite would take for an empty database,
/// or would damage by opening it.
///
/// Closing a file drops this process's locks on it, so no connection may be open.
pub fn holds_a_database(journal: &Path) -> Result<bool> {
    check_name(journal)?;
    if length(journal) == 0 {
        check_nothing_is_left(journal)?;
        return Ok(false);
    }
    let name = journal.display();
    let mut header = Vec::new();
    let read = File::open(journal).and_then(|file| file.take(100).read_to_end(&mut header));
    read.map_err(|error| failure("read", journal, &error))?;
    if !header.starts_with(SQLITE_MAGIC) {
        return Err(Error::new(format_args!(
            "{name} is not a SQLite database, or its start is damaged; \
             correct journal.url, or restore a backup"
        )));
    }
    let wal = beside(journal, WAL);
    let has_wal = length(&wal) > 0;
    if has_wal && header.get(WRITE_VERSION) == Some(&1) {
        return Err(Error::new(format_args!(
            "{name} is a backup, and {} belongs to the journal that was there before it; \
             move the -wal, -shm and -mark files away",
            wal.display()
        )));
    }
    if !has_wal && length(journal) <= PAGE {
        return Err(Error::new(format_args!(
            "{name} holds no tables: it was cut short, or copied without its -wal file; \
             put that back, restore a backup, or delete {name} to start a new journal"
        )));
    }
    // SQLite would fill up the last page with zeros. A -wal file may still hold that page.
    if !has_wal && !length(journal).is_multiple_of(PAGE) {
        return Err(Error::damage(format_args!(
            "{name} ends in the middle of a page"
        )));
    }
    Ok(true)
}

fn check_nothing_is_left(journal: &Path) -> Result<()> {
    for suffix in [WAL, MARK, INBOX] {
        let left = beside(journal, suffix);
        if length(&left) > 0 {
            return Err(Error::new(format_args!(
                "{} is missing or empty, but {} shows that a journal was here; \
                 put it back, or delete the files beside it to start a new journal",
                journal.display(),
                left.display()
            )));
        }
    }
    Ok(())
}

/// Keeps any other process off the journal until it is dropped.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    pub fn take(journal: &Path) -> Result<Self> {
        check_name(journal)?;
        let name = journal.display();
        let path = beside(journal, LOCK);
        let opened = File::options().create(true).append(true).open(&path);
        let file = opened.map_err(|error| failure("write beside", journal, &error))?;
        let in_use = Error::new(format_args!(
            "another ordermux is using {name}; replicas need a PostgreSQL journal"
        ));
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(in_use),
            Err(TryLockError::Error(error)) => return Err(failure("lock", &path, &error)),
        }
        // Its last holder may have removed the file after we opened it.
        let locked = file.metadata().map(|metadata| metadata.ino()).ok();
        let named = path.metadata().map(|metadata| metadata.ino()).ok();
        if locked != named {
            return Err(in_use);
        }
        Ok(Self { path, _file: file })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A lock file that stays does no harm.
        let _ = std::fs::remove_file(&self.path);
    }
}
