//! Reading the file of a format-1 inbox: checksummed records in a ring of fixed size.
//!
//! A record's header has the epoch of the run that wrote it, its position, its length and its
//! checksum. Positions count bytes since the run began, and never wrap.

pub const SIZE: usize = 4 << 20;
const HEADER: usize = 8 + 8 + 4 + 4;

pub struct Ring {
    /// The file twice over, so that a record that wraps is in one piece.
    bytes: Vec<u8>,
    epoch: [u8; 8],
}

pub struct Record<'a> {
    pub position: u64,
    pub payload: &'a [u8],
}

impl Record<'_> {
    pub fn end(&self) -> u64 {
        self.position + (HEADER + self.payload.len()) as u64
    }
}

fn offset_of(position: u64) -> usize {
    (position % SIZE as u64) as usize
}

impl Ring {
    /// `None` if the file is not of the right size.
    pub fn new(file: &[u8], epoch: i64) -> Option<Self> {
        (file.len() == SIZE).then(|| Self {
            bytes: file.repeat(2),
            epoch: epoch.to_le_bytes(),
        })
    }

    /// The whole record of this run that starts here, from whichever lap.
    fn record_at(&self, offset: usize) -> Option<Record<'_>> {
        let rest = self.bytes.get(offset..)?.strip_prefix(&self.epoch)?;
        let (position, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (checksum, rest) = rest.split_first_chunk()?;
        let position = u64::from_le_bytes(*position);
        let payload = rest.get(..u32::from_le_bytes(*length) as usize)?;
        let is_in_place = offset_of(position) == offset && position < u64::MAX / 2;
        let is_whole = is_in_place && crc32fast::hash(payload) == u32::from_le_bytes(*checksum);
        is_whole.then_some(Record { position, payload })
    }

    /// From `position` up to the first record that is not whole.
    pub fn records_from(&self, mut position: u64) -> Vec<Record<'_>> {
        let mut records = Vec::new();
        while let Some(record) = self.record_at(offset_of(position))
            && record.position == position
        {
            position = record.end();
            records.push(record);
        }
        records
    }

    /// Every whole record that was written after `position`, wherever it lies.
    pub fn records_after(&self, position: u64) -> impl Iterator<Item = Record<'_>> {
        let all = (0..SIZE).filter_map(|offset| self.record_at(offset));
        all.filter(move |record| record.position > position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns where the record ends.
    fn write(file: &mut [u8], epoch: i64, position: u64, payload: &[u8]) -> u64 {
        let record = [
            &epoch.to_le_bytes()[..],
            &position.to_le_bytes(),
            &(payload.len() as u32).to_le_bytes(),
            &crc32fast::hash(payload).to_le_bytes(),
            payload,
        ]
        .concat();
        for (byte, at) in record.iter().zip(position..) {
            file[offset_of(at)] = *byte;
        }
        position + record.len() as u64
    }

    fn payloads<'a>(records: impl IntoIterator<Item = Record<'a>>) -> Vec<&'a [u8]> {
        records.into_iter().map(|record| record.payload).collect()
    }

    #[test]
    fn records_are_read_across_the_wrap_and_not_from_an_earlier_lap_or_run() {
        let mut file = vec![0; SIZE];
        let start = 2 * SIZE as u64 - 10;
        let second = write(&mut file, 7, start, b"wraps");
        let end = write(&mut file, 7, second, b"follows");
        write(&mut file, 7, end - SIZE as u64, b"an earlier lap");

        let ring = Ring::new(&file, 7).unwrap();
        assert_eq!(
            payloads(ring.records_from(start)),
            [&b"wraps"[..], b"follows"]
        );
        assert_eq!(ring.records_after(end).count(), 0);
        assert!(Ring::new(&file, 8).unwrap().records_from(start).is_empty());
    }

    #[test]
    fn a_record_beyond_a_damaged_one_is_still_found() {
        let mut file = vec![0; SIZE];
        let second = write(&mut file, 7, 0, b"first");
        let third = write(&mut file, 7, second, b"second");
        write(&mut file, 7, third, b"third");
        file[third as usize - 1] ^= 1;

        let ring = Ring::new(&file, 7).unwrap();
        assert_eq!(payloads(ring.records_from(0)), [b"first"]);
        assert_eq!(payloads(ring.records_after(second)), [b"third"]);
    }
}
