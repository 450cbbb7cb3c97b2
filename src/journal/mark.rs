//! A small file that names the last commit whose loss could double an order or lift a halt.
//!
//! SQLite reads a `-wal` file as far as it is whole, and says nothing of the rest. The mark is
//! written only after its commit is synced, so it is never ahead of an undamaged journal. It may
//! lag after a power loss, and so it needs no sync of its own.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::head::Head;
use super::{Error, Result, files};

pub struct Mark {
    path: PathBuf,
    file: File,
}

impl Mark {
    /// The file must exist before the journal is marked as open.
    pub fn create(journal: &Path) -> Result<Self> {
        let path = files::beside(journal, files::MARK);
        let mut options = File::options();
        let opened = options.create(true).truncate(false).write(true).open(&path);
        let file = opened.map_err(|error| files::failure("create", &path, &error))?;
        files::sync_folder_of(&path)?;
        Ok(Self { path, file })
    }

    /// Gives the file its final length, so that later writes only overwrite.
    pub fn start_at(&self, commit: i64) -> Result<()> {
        let written = self.write(commit).and_then(|()| self.file.sync_all());
        written.map_err(|error| files::failure("write", &self.path, &error))
    }

    pub fn write(&self, commit: i64) -> io::Result<()> {
        let line = format!("{commit:020}\n");
        self.file.write_all_at(line.as_bytes(), 0)
    }

    pub fn remove(self) -> Result<()> {
        files::remove(&self.path)
    }
}

/// What the mark said at one moment. Read it before the head, which a running process moves first.
pub enum Reading {
    Missing,
    /// The operator has accepted a loss.
    Emptied,
    Commit(i64),
    Unreadable,
}

impl Reading {
    pub fn of(journal: &Path) -> Result<Self> {
        let Some(bytes) = files::read(&files::beside(journal, files::MARK))? else {
            return Ok(Self::Missing);
        };
        let text = String::from_utf8_lossy(&bytes);
        let text = text.trim_matches(|letter: char| letter.is_whitespace() || letter == '\0');
        if text.is_empty() {
            return Ok(Self::Emptied);
        }
        Ok(text.parse().map_or(Self::Unreadable, Self::Commit))
    }

    /// Refuses a journal that has lost commits, or may have.
    pub fn check(&self, journal: &Path, head: &Head) -> Result<()> {
        let name = journal.display();
        let mark = files::beside(journal, files::MARK);
        let mark = mark.display();
        let last_commit = head.last_commit;
        let way_out = "If that cannot be done, check the venues for orders that the journal lacks";
        match self {
            Self::Commit(marked) if *marked > last_commit => Err(Error::new(format_args!(
                "the journal is damaged: {name} ends at commit {last_commit}, but commit {marked} \
                 was written. Its -wal file is missing or cut short, or an older copy took its \
                 place. Put the files back. {way_out}, and empty {mark} to accept the loss"
            ))),
            Self::Missing if head.is_open => Err(Error::new(format_args!(
                "{mark} is missing, and {name} was not stopped cleanly. It may have been copied \
                 without its -wal file, which holds the newest orders. Put both files beside it. \
                 {way_out}, and create it empty to accept the loss"
            ))),
            Self::Unreadable => Err(Error::new(format_args!(
                "the journal is damaged: {mark} is unreadable, so a loss of the newest orders \
                 would go unnoticed. Put the file back. {way_out}, and empty it"
            ))),
            _ => Ok(()),
        }
    }
}
