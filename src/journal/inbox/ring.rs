//! The inbox's file: checksummed records in a ring of fixed size. Its blocks exist from the start, so
//! a sync has no metadata to write and a full disk cannot fail one.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub const SIZE: u64 = 4 << 20;
/// The epoch and the position, which tell a record from an earlier run's or lap's; its length; a checksum.
const HEADER: usize = 8 + 8 + 4 + 4;
const PAGE: [u8; 4096] = [0; 4096];

/// Positions count bytes since the epoch began, and never wrap.
pub struct Ring {
    file: File,
    epoch: i64,
    head: u64,
    /// What lies before this is synced in the tables, and may be overwritten.
    pub tail: u64,
}

fn header(epoch: i64, position: u64, payload: &[u8]) -> Vec<u8> {
    let (length, checksum) = (payload.len() as u32, crc32fast::hash(payload));
    [&epoch.to_le_bytes()[..], &position.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()]
        .concat()
}

impl Ring {
    pub fn create(path: &Path, epoch: i64) -> io::Result<Self> {
        let file = File::options().create(true).truncate(false).read(true).write(true).open(path)?;
        // Page by page, which keeps the cache's pages small and so each sync short.
        (0..SIZE).step_by(PAGE.len()).try_for_each(|offset| file.write_all_at(&PAGE, offset))?;
        file.set_len(SIZE)?;
        file.sync_all()?;
        path.parent().into_iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
        Ok(Self { file, epoch, head: 0, tail: 0 })
    }

    pub fn handle(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    pub fn used(&self) -> u64 {
        self.head - self.tail
    }

    /// Returns where the record ends, or `None` if there is no room for it.
    pub fn append(&mut self, payload: &[u8]) -> io::Result<Option<u64>> {
        if self.used() + (HEADER + payload.len()) as u64 > SIZE {
            return Ok(None);
        }
        let (record, offset) =
            ([&header(self.epoch, self.head, payload), payload].concat(), self.head % SIZE);
        let (first, wrapped) = record.split_at(record.len().min((SIZE - offset) as usize));
        self.file.write_all_at(first, offset)?;
        self.file.write_all_at(wrapped, 0)?;
        self.head += record.len() as u64;
        Ok(Some(self.head))
    }
}

/// The payloads from `position` up to the first record that is not whole. None after that one was
/// synced, so none of their orders left.
pub fn records(file: &[u8], epoch: i64, mut position: u64) -> impl Iterator<Item = Vec<u8>> {
    let read = |position: u64, length: usize| {
        let (before, after) = file.split_at(position.checked_rem(file.len() as u64)? as usize);
        (length <= file.len()).then(|| after.iter().chain(before).take(length).copied().collect::<Vec<_>>())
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
        let mut ring = Ring::create(&path, 7).unwrap();
        let (mut payloads, mut ends) = (Vec::new(), Vec::new());
        for lap in 0..6 {
            loop {
                // Equal lengths put an older lap's record exactly where the next one would be.
                let length = if lap < 3 { (1 << 18) - HEADER } else { rng.usize(..400_000) };
                let payload = vec![rng.u8(..); length];
                let Some(end) = ring.append(&payload).unwrap() else { break };
                payloads.push(payload);
                ends.push(end);
            }
            let mut file = std::fs::read(&path).unwrap();
            assert_eq!(file.len() as u64, SIZE);
            assert!(records(&file, 7, ring.tail).eq(payloads.iter().cloned()));
            assert_eq!(records(&file, 8, ring.tail).count(), 0, "another run's records");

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
