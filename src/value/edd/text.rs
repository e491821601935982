//! The text items: ASCII, PASSWORD, VISIBLE and PACKED_ASCII.

use super::{EddType, Item};
use crate::failure::{Failure, fail};

pub(super) fn decode(edd_type: EddType, bytes: &[u8]) -> Result<String, Failure> {
    let unpacked: Vec<u8>;
    let characters = if edd_type == EddType::PackedAscii {
        unpacked = bytes.chunks(3).flat_map(unpack).collect();
        &unpacked
    } else {
        bytes.split(|byte| *byte == 0).next().unwrap_or_default()
    };
    let text = encoding_rs::mem::decode_latin1(characters);
    if matches!(edd_type, EddType::Ascii | EddType::Password) {
        return Ok(text.into_owned());
    }
    check_characters(edd_type, &text)?;
    Ok(text.trim_end_matches(' ').to_owned())
}

pub(super) fn encode(item: &Item, text: &str, out: &mut Vec<u8>) -> Result<(), Failure> {
    check_characters(item.edd_type, text)?;
    let (capacity, padding) = match item.edd_type {
        EddType::PackedAscii => (item.size / 3 * 4, b' '),
        EddType::Visible => (item.size, b' '),
        _ => (item.size, 0),
    };
    let mut characters: Vec<u8> = text.chars().map(|c| c as u8).collect();
    if characters.len() > capacity {
        let length = characters.len();
        fail!(
            BadOutOfRange,
            "it holds {capacity} characters and the text has {length}; shorten the text, or enlarge the item"
        );
    }
    characters.resize(capacity, padding);
    match item.edd_type {
        EddType::PackedAscii => out.extend(characters.chunks(4).flat_map(pack)),
        _ => out.extend(characters),
    }
    Ok(())
}

fn check_characters(edd_type: EddType, text: &str) -> Result<(), Failure> {
    let (allowed, name) = match edd_type {
        EddType::PackedAscii => (' '..='_', "capitals, digits and signs (0x20 to 0x5F)"),
        EddType::Visible => (' '..='~', "printable ASCII (0x20 to 0x7E)"),
        _ => ('\u{1}'..='\u{FF}', "ISO 8859-1"),
    };
    match text.chars().position(|c| !allowed.contains(&c)) {
        Some(at) => fail!(BadOutOfRange, "it holds {name}, and character {} is not", at + 1),
        None => Ok(()),
    }
}

fn pack(four: &[u8]) -> [u8; 3] {
    let [_, bytes @ ..] =
        four.iter().fold(0, |sum, c| sum << 6 | u32::from(c & 0x3F)).to_be_bytes();
    bytes
}

fn unpack(three: &[u8]) -> [u8; 4] {
    let bits = three.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
    [18, 12, 6, 0].map(|shift| match (bits >> shift) as u8 & 0x3F {
        letter @ ..0x20 => letter + 0x40,
        other => other,
    })
}
