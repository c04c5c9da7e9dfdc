//! The versioned, checksummed and compressed wrapping of a record.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

const MAGIC: &[u8; 8] = b"LANEWAY\0";
const VERSION: u32 = 1;
/// Every compile and link pays for compression, so it is zstd's fastest ordinary level.
const COMPRESSION_LEVEL: i32 = 1;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("its captured data is damaged")]
    Damaged,
    #[error("its captured data has format {0}, and this laneway reads formats up to {VERSION}")]
    Newer(u32),
}

pub fn seal(record: &impl Serialize) -> Result<Vec<u8>> {
    let mut encoded = Vec::new();
    ciborium::into_writer(record, &mut encoded)?;
    let payload = zstd::bulk::compress(&encoded, COMPRESSION_LEVEL)?;
    let checksum = blake3::hash(&payload);
    Ok([MAGIC, &VERSION.to_le_bytes()[..], checksum.as_bytes(), &payload].concat())
}

/// Returns the record and its checksum.
pub fn open<T: DeserializeOwned>(sealed: &[u8]) -> Result<(T, [u8; 32]), Error> {
    let rest = sealed.strip_prefix(MAGIC).ok_or(Error::Damaged)?;
    let (version, rest) = rest.split_first_chunk().ok_or(Error::Damaged)?;
    let version = u32::from_le_bytes(*version);
    if version > VERSION {
        return Err(Error::Newer(version));
    }
    let (checksum, payload) = rest.split_first_chunk().ok_or(Error::Damaged)?;
    if blake3::hash(payload) != *checksum {
        return Err(Error::Damaged);
    }
    let encoded = zstd::decode_all(payload).map_err(|_| Error::Damaged)?;
    let record = ciborium::from_reader(encoded.as_slice()).map_err(|_| Error::Damaged)?;
    Ok((record, *checksum))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notices_any_cut_and_any_changed_byte() {
        let sealed = seal(&"a record").unwrap();
        assert_eq!(open::<String>(&sealed).unwrap().0, "a record");
        for position in 0..sealed.len() {
            assert_eq!(open::<String>(&sealed[..position]), Err(Error::Damaged));
            let mut changed = sealed.clone();
            changed[position] ^= 0x10;
            assert!(open::<String>(&changed).is_err(), "byte {position}");
        }
    }
}
