//! EDD bytes: the items of a REQUEST or a REPLY, high byte first and with no gaps (Table 3).

mod codec;
mod item;
mod shape;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod units;

pub(crate) use item::{EddType, Item, YearBase};
pub(crate) use shape::{assemble, can_hold, check_outputs, natural_item};
pub(crate) use units::unit_symbol;

use super::{MAX_MESSAGE_BYTES, Value};
use crate::failure::{Failure, fail};

fn place(at: usize, item: &Item) -> String {
    format!("item {} ({})", at + 1, item.edd_type.name())
}

/// The items for types and sizes as a caller gives them.
pub(crate) fn layout(
    items: impl Iterator<Item = (Option<EddType>, u32)>,
    year_base: YearBase,
) -> Result<Vec<Item>, Failure> {
    let checked = items.enumerate().map(|(at, (edd_type, size))| {
        let Some(edd_type) = edd_type else {
            fail!(BadTypeMismatch, "item {} has no type; give it one from EddDataType", at + 1);
        };
        let item = Item::new(edd_type, size as usize).map(|item| Item { year_base, ..item });
        item.map_err(|error| error.at(format!("item {}", at + 1)))
    });
    let items = checked.collect::<Result<Vec<_>, _>>()?;
    if total_size(&items) > MAX_MESSAGE_BYTES {
        fail!(BadEncodingLimitsExceeded, "the items pass the limit message_bytes; use fewer");
    }
    Ok(items)
}

pub(crate) fn total_size(items: &[Item]) -> usize {
    items.iter().map(|item| item.size).sum()
}

/// One value for each item.
pub(crate) fn unpack(items: &[Item], mut bytes: &[u8]) -> Result<Vec<Value>, Failure> {
    let (given, needed) = (bytes.len(), total_size(items));
    if given != needed {
        fail!(
            BadTypeMismatch,
            "there are {given} bytes and the items take {needed}; make them agree"
        );
    }
    let unpacked = items.iter().enumerate().map(|(at, item)| {
        let own = bytes.split_off(..item.size).unwrap_or_default();
        item.decode(own).map(Value::from).map_err(|error| error.at(place(at, item)))
    });
    unpacked.collect()
}

/// The bytes of one item.
pub(crate) fn pack_one(item: Item, kind: &super::Kind) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::with_capacity(item.size);
    item.encode(kind, &mut bytes).map(|()| bytes)
}

/// The bytes of a value read, or of a method's outputs.
pub(crate) fn pack(items: &[Item], values: &[Value]) -> Result<Vec<u8>, Failure> {
    let parts = shape::flatten(values, items)?;
    let mut bytes = Vec::with_capacity(total_size(items));
    for (at, (item, part)) in items.iter().zip(parts).enumerate() {
        let bits = item.sign_as_bit(part);
        item.encode(bits.as_ref().unwrap_or(&part.kind), &mut bytes)
            .map_err(|error| error.at(place(at, item)))?;
    }
    Ok(bytes)
}
