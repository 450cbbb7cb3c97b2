//! The inbox's file: checksummed records in a ring of fixed size. Its blocks exist from the start, so
//! a sync has no metadata to write and a full disk cannot fail one.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub const SIZE: u64 = 4 << 20;
/// The epoch and the position, which tell a record from an earlier run's or lap's; its length; a checksum.
const HEADER: usize = 8 + 8 + 4 + 4;
const PAGE: usize = 4096;

/// Gives out places in the file. Positions count bytes since the epoch began, and never wrap.
pub struct Ring {
    epoch: i64,
    head: u64,
    /// What lies before this is synced in the tables, and may be overwritten.
    pub tail: u64,
    /// The records up to the head that are yet to be taken.
    waiting: Vec<u8>,
}

/// Records that follow one another.
pub struct Stretch {
    position: u64,
    bytes: Vec<u8>,
}

fn header(epoch: i64, position: u64, payload: &[u8]) -> Vec<u8> {
    let (length, checksum) = (payload.len() as u32, crc32fast::hash(payload));
    [
        &epoch.to_le_bytes()[..],
        &position.to_le_bytes(),
        &length.to_le_bytes(),
        &checksum.to_le_bytes(),
    ]
    .concat()
}

/// Gives the file all of its blocks. What it holds stays, since the tables' word that it is folded may
/// not be synced yet.
pub fn open(path: &Path) -> io::Result<File> {
    let file = File::options()
        .create(true)
        .truncate(false)
        .read(true)
        .write(true)
        .open(path)?;
    let length = file.metadata()?.len();
    // Page by page, which keeps the cache's pages small and so each sync short.
    let filled = (0..SIZE).step_by(PAGE).try_for_each(|offset| {
        let mut page = [0; PAGE];
        if offset + PAGE as u64 <= length {
            file.read_exact_at(&mut page, offset)?;
        }
        file.write_all_at(&page, offset)
    });
    // A part of a ring is of no use, and the tables need the room.
    file.set_len(if filled.is_ok() { SIZE } else { length })?;
    filled?;
    file.sync_all()?;
    path.parent()
        .into_iter()
        .try_for_each(|folder| File::open(folder)?.sync_all())?;
    Ok(file)
}

impl Ring {
    pub fn new(epoch: i64) -> Self {
        Self {
            epoch,
            head: 0,
            tail: 0,
            waiting: Vec::new(),
        }
    }

    pub fn used(&self) -> u64 {
        self.head - self.tail
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Returns where the record ends, or `None` if there is no room for it.
    pub fn append(&mut self, payload: &[u8]) -> Option<u64> {
        let length = HEADER + payload.len();
        if self.used() + length as u64 > SIZE {
            return None;
        }
        self.waiting.reserve(length);
        self.waiting
            .extend_from_slice(&header(self.epoch, self.head, payload));
        self.waiting.extend_from_slice(payload);
        self.head += length as u64;
        Some(self.head)
    }

    pub fn take(&mut self) -> Stretch {
        Stretch {
            position: self.head - self.waiting() as u64,
            bytes: std::mem::take(&mut self.waiting),
        }
    }
}

impl Stretch {
    pub fn write_to(&self, file: &File) -> io::Result<()> {
        let (mut rest, mut offset) = (self.bytes.as_slice(), self.position % SIZE);
        while !rest.is_empty() {
            let (first, wrapped) = rest.split_at(rest.len().min((SIZE - offset) as usize));
            file.write_all_at(first, offset)?;
            (rest, offset) = (wrapped, 0);
        }
        Ok(())
    }
}

/// The payloads from `position` up to the first record that is not whole. None after that one was
/// synced, so none of their orders left.
pub fn records(file: &[u8], epoch: i64, mut position: u64) -> impl Iterator<Item = Vec<u8>> {
    let read = |position: u64, length: usize| {
        let (before, after) = file.split_at(position.checked_rem(file.len() as u64)? as usize);
        (length <= file.len()).then(|| {
            after
                .iter()
                .chain(before)
                .take(length)
                .copied()
                .collect::<Vec<_>>()
        })
    };
    std::iter::from_fn(move || {
        let found = read(position, HEADER)?;
        let length = u32::from_le_bytes(found.get(16..20)?.try_into().ok()?) as usize;
        let payload = read(position + HEADER as u64, length)?;
        let is_whole = found == header(epoch, position, &payload);
        position += (HEADER + length) as u64;
        is_whole.then_some(payload)
    })
    .fuse()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_past_the_tail_reads_back_over_many_laps_and_damage_ends_it_there() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let path = folder.path().join("ring");
        let (disk, mut ring) = (open(&path).unwrap(), Ring::new(7));
        let (mut payloads, mut ends) = (Vec::new(), Vec::new());
        for lap in 0..6 {
            loop {
                // Equal lengths put an older lap's record exactly where the next one would be.
                let length = if lap < 3 {
                    (1 << 18) - HEADER
                } else {
                    rng.usize(..400_000)
                };
                let payload = vec![rng.u8(..); length];
                let Some(end) = ring.append(&payload) else {
                    break;
                };
                if rng.bool() {
                    ring.take().write_to(&disk).unwrap();
                }
                payloads.push(payload);
                ends.push(end);
            }
            ring.take().write_to(&disk).unwrap();
            drop(open(&path).unwrap());
            let mut file = std::fs::read(&path).unwrap();
            assert_eq!(file.len() as u64, SIZE);
            assert!(records(&file, 7, ring.tail).eq(payloads.iter().cloned()));
            assert_eq!(
                records(&file, 8, ring.tail).count(),
                0,
                "another run's records"
            );

            let damaged = rng.u64(ring.tail..ring.head);
            file[(damaged % SIZE) as usize] ^= 1;
            let whole = ends.iter().filter(|end| **end <= damaged).count();
            assert!(records(&file, 7, ring.tail).eq(payloads[..whole].iter().cloned()));

            let folded = ends.len() - 2;
            payloads.drain(..folded);
            ring.tail = ends.drain(..folded).next_back().unwrap();
        }
        assert!(ring.head > 4 * SIZE);
        assert_eq!(records(&[], 7, 0).count(), 0);
    }
}
