//! One item of a REQUEST or a REPLY.

use crate::failure::{Failure, fail};

/// The types of EDD variables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum EddType {
    Boolean = 1,
    Double,
    Float,
    Integer,
    UnsignedInteger,
    Date,
    DateAndTime,
    Duration,
    Time,
    TimeValue,
    BitEnumerated,
    Enumerated,
    Ascii,
    Bitstring,
    Euc,
    Octet,
    PackedAscii,
    Password,
    Visible,
}

/// In the order of their numbers in EddDataTypeEnum, from 1.
const TYPES: [(EddType, &str); 19] = [
    (EddType::Boolean, "BOOLEAN"),
    (EddType::Double, "DOUBLE"),
    (EddType::Float, "FLOAT"),
    (EddType::Integer, "INTEGER"),
    (EddType::UnsignedInteger, "UNSIGNED_INTEGER"),
    (EddType::Date, "DATE"),
    (EddType::DateAndTime, "DATE_AND_TIME"),
    (EddType::Duration, "DURATION"),
    (EddType::Time, "TIME"),
    (EddType::TimeValue, "TIME_VALUE"),
    (EddType::BitEnumerated, "BIT_ENUMERATED"),
    (EddType::Enumerated, "ENUMERATED"),
    (EddType::Ascii, "ASCII"),
    (EddType::Bitstring, "BITSTRING"),
    (EddType::Euc, "EUC"),
    (EddType::Octet, "OCTET"),
    (EddType::PackedAscii, "PACKED_ASCII"),
    (EddType::Password, "PASSWORD"),
    (EddType::Visible, "VISIBLE"),
];

impl EddType {
    pub fn from_number(number: i32) -> Option<Self> {
        TYPES.into_iter().map(|(edd_type, _)| edd_type).find(|known| *known as i32 == number)
    }

    pub fn named(name: &str) -> Option<Self> {
        TYPES.into_iter().find(|(_, own)| *own == name).map(|(edd_type, _)| edd_type)
    }

    pub fn name(self) -> &'static str {
        TYPES[self as usize - 1].1
    }

    pub fn fixed_size(self) -> Option<usize> {
        match self {
            Self::Boolean => Some(1),
            Self::Date => Some(3),
            Self::Float => Some(4),
            Self::Duration | Self::Time => Some(6),
            Self::DateAndTime => Some(7),
            Self::Double => Some(8),
            _ => None,
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(
            self,
            Self::Integer | Self::UnsignedInteger | Self::Enumerated | Self::BitEnumerated
        )
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Ascii | Self::Password | Self::Visible | Self::PackedAscii)
    }
}

/// The year from which DATE_AND_TIME counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum YearBase {
    /// As HART's DATE does.
    #[default]
    From1900 = 1900,
    /// As on PROFIBUS.
    From2000 = 2000,
}

impl YearBase {
    pub const CHOICES: &str = "1900, or 2000 for PROFIBUS";

    pub fn of_year(year: u32) -> Option<Self> {
        [Self::From1900, Self::From2000].into_iter().find(|base| *base as u32 == year)
    }
}

/// A type that Table 3 maps, with a size that suits it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Item {
    pub edd_type: EddType,
    pub size: usize,
    /// Only DATE_AND_TIME heeds it.
    pub year_base: YearBase,
}

/// As EDDL writes it.
impl std::fmt::Display for Item {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.edd_type {
            fixed if fixed.fixed_size().is_some() => f.write_str(fixed.name()),
            EddType::PackedAscii => write!(f, "PACKED_ASCII ({})", self.size / 3 * 4),
            other => write!(f, "{} ({})", other.name(), self.size),
        }
    }
}

impl Item {
    /// A size of 0 stands for the type's only size.
    pub fn new(edd_type: EddType, size: usize) -> Result<Self, Failure> {
        let name = edd_type.name();
        let size = match (edd_type, edd_type.fixed_size()) {
            (EddType::TimeValue | EddType::Bitstring | EddType::Euc, _) => fail!(
                BadTypeMismatch,
                "IEC 62769-151-1 maps no OPC UA type to {name}; use a type of its Table 3"
            ),
            (_, Some(only)) if size == 0 || size == only => only,
            (_, Some(only)) => fail!(BadTypeMismatch, "{name} has {only} bytes, not {size}"),
            _ if size == 0 => fail!(BadTypeMismatch, "{name} has several sizes; give its size"),
            _ if edd_type.is_integer() && size > 8 => {
                fail!(BadTypeMismatch, "{name} has 1 to 8 bytes, not {size}")
            }
            (EddType::PackedAscii, _) if !size.is_multiple_of(3) => {
                fail!(BadTypeMismatch, "{name} takes 3 bytes for 4 characters, so not {size}")
            }
            _ => size,
        };
        Ok(Self { edd_type, size, year_base: YearBase::default() })
    }
}
