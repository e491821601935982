//! An item's value to and from its bytes, and from what a person types.

use super::{EddType, Item, text, time};
use crate::failure::{Failure, fail};
use crate::value::{Builtin, Kind, Value, number, scalar};

impl Item {
    /// Reads what a person types. A time must be one that the item holds whole.
    pub fn parse(self, text: &str) -> Result<Kind, Failure> {
        let typed = Kind::Text(text.to_owned());
        Ok(match self.edd_type {
            _ if self.edd_type.is_text() => typed,
            EddType::Boolean => Kind::Bool(number::boolean(&typed)?),
            EddType::Float => Kind::Float(number::float(&typed)?),
            EddType::Double => Kind::Double(number::double(&typed)?),
            EddType::Integer => Kind::Int(number::integer(&typed, Builtin::Int64)?),
            EddType::Octet => Kind::Bytes(scalar::bytes(&typed)?),
            EddType::Duration => time::parse_duration(text)?,
            EddType::Date | EddType::DateAndTime | EddType::Time => {
                time::parse(self.edd_type, text)?
            }
            _ => Kind::Uint(number::integer(&typed, Builtin::UInt64)?),
        })
    }

    /// `bytes` has the item's size.
    pub(super) fn decode(&self, bytes: &[u8]) -> Result<Kind, Failure> {
        let unsigned = || bytes.iter().fold(0_u64, |sum, byte| sum << 8 | u64::from(*byte));
        Ok(match self.edd_type {
            EddType::Boolean => Kind::Bool(unsigned() != 0),
            EddType::Float => Kind::Float(f32::from_bits(unsigned() as u32)),
            EddType::Double => Kind::Double(f64::from_bits(unsigned())),
            EddType::Integer => {
                let unused = 64 - 8 * self.size;
                Kind::Int((unsigned() << unused).cast_signed() >> unused)
            }
            EddType::UnsignedInteger | EddType::Enumerated => Kind::Uint(unsigned()),
            EddType::BitEnumerated => Kind::Bits(unsigned()),
            EddType::Date | EddType::DateAndTime | EddType::Time | EddType::Duration => {
                time::decode(self, bytes)?
            }
            _ if self.edd_type.is_text() => Kind::Text(text::decode(self.edd_type, bytes)?),
            _ => Kind::Bytes(bytes.to_vec()),
        })
    }

    /// The top bit of a set of bits is the sign of an integer that is just as wide.
    pub(super) fn sign_as_bit(&self, value: &Value) -> Option<Kind> {
        let width = match value.data_type {
            Some(Builtin::SByte) => 1,
            Some(Builtin::Int16) => 2,
            Some(Builtin::Int64) => 8,
            _ => 4,
        };
        let Kind::Int(number @ ..0) = value.kind else { return None };
        (self.edd_type == EddType::BitEnumerated
            && self.size == width
            && number >> (8 * width - 1) == -1)
            .then(|| Kind::Bits(number.cast_unsigned() & u64::MAX >> (64 - 8 * width)))
    }

    /// Appends exactly the item's size.
    pub(super) fn encode(&self, kind: &Kind, out: &mut Vec<u8>) -> Result<(), Failure> {
        use {EddType as T, Kind as K};
        let is_number = matches!(kind, K::Int(_) | K::Uint(_) | K::Float(_) | K::Double(_));
        match (self.edd_type, kind) {
            (T::Boolean, _) if is_number || matches!(kind, K::Bool(_)) => {
                out.push(number::boolean(kind)?.into());
            }
            (T::Float, _) if is_number => out.extend(number::float(kind)?.to_be_bytes()),
            (T::Double, _) if is_number => out.extend(number::double(kind)?.to_be_bytes()),
            (_, K::Bool(bit)) if self.edd_type.is_integer() => self.integer((*bit).into(), out)?,
            _ if self.edd_type.is_integer()
                && let Some(whole) = number::whole(kind) =>
            {
                self.integer(whole, out)?;
            }
            (T::Date | T::DateAndTime | T::Time, K::Time(at)) => time::encode(self, *at, out)?,
            (T::Duration, K::Milliseconds(ms)) => time::encode_duration(*ms, out)?,
            (T::Duration, _) if is_number => time::encode_duration(number::double(kind)?, out)?,
            (_, K::Text(text)) if self.edd_type.is_text() => text::encode(self, text, out)?,
            (_, K::Null) if self.edd_type.is_text() => text::encode(self, "", out)?,
            (T::Password, _) => fail!(
                BadTypeMismatch,
                "it holds only text; give it the type that Table 3 maps to the node's"
            ),
            (T::Octet, K::Bytes(_) | K::Array(_)) => {
                let bytes = scalar::bytes(kind)?;
                if bytes.len() != self.size {
                    let (has, size) = (bytes.len(), self.size);
                    fail!(
                        BadOutOfRange,
                        "the value has {has} bytes and the item {size}; resize it"
                    );
                }
                out.extend(bytes);
            }
            _ => fail!(
                BadTypeMismatch,
                "it cannot hold {}; give it the type that Table 3 maps to the node's",
                kind.described()
            ),
        }
        Ok(())
    }

    fn integer(&self, number: i128, out: &mut Vec<u8>) -> Result<(), Failure> {
        let half = 1_i128 << (8 * self.size - 1);
        let range = match self.edd_type {
            EddType::Integer => -half..half,
            _ => 0..2 * half,
        };
        if !range.contains(&number) {
            let (low, high) = (range.start, range.end - 1);
            fail!(BadOutOfRange, "it holds {low} to {high}, not {number}; make it larger");
        }
        out.extend(&number.to_be_bytes()[16 - self.size..]);
        Ok(())
    }
}
