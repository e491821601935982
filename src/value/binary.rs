//! Reads OPC UA binary from a device or a client.
//!
//! The library decodes the flat types. Those that nest are read here, because its decoders recurse
//! without a bound, allocate whatever a length claims, and give up a whole message for one string
//! that is not UTF-8.

use std::sync::LazyLock;

use opcua::types::{
    Array, BinaryDecodable, ByteString, ByteStringBody, Context, DataValue, DecodingOptions,
    DiagnosticInfo, ExtensionObject, LocalizedText, NamespaceMap, QualifiedName,
    TypeLoaderCollection, UAString, Variant,
};

use super::{
    Builtin, ELEMENT_WEIGHT, MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES, MAX_NESTING, builtin_with_id,
    element_count,
};
use crate::failure::{Failure, failure};
use crate::text::brief;

/// The most entries in an array that the library decodes, such as a list of endpoints.
const MAX_LISTED: usize = 100_000;

/// A context for the library's codec in which no length may pass `bytes`.
pub(crate) fn codec_context(bytes: usize) -> Context<'static> {
    static NAMESPACES: LazyLock<NamespaceMap> = LazyLock::new(NamespaceMap::new);
    static LOADERS: LazyLock<TypeLoaderCollection> = LazyLock::new(TypeLoaderCollection::new_empty);
    let options = DecodingOptions {
        max_string_length: bytes,
        max_byte_string_length: bytes,
        max_array_length: bytes.min(MAX_LISTED),
        ..DecodingOptions::default()
    };
    Context::new(&NAMESPACES, &LOADERS, options)
}

/// A cursor over a message. After an error its position means nothing.
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    context: Context<'static>,
    depth: usize,
    elements: usize,
    /// The most in one array, and in all together.
    limits: (usize, usize),
    flaw: Option<Failure>,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let limits = (MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES / ELEMENT_WEIGHT);
        let context = codec_context(bytes.len());
        Self { rest: bytes, context, depth: 0, elements: 0, limits, flaw: None }
    }

    /// Fewer elements than a device may send: in one array, and in all together.
    pub fn with_limits(self, in_array: usize, in_all: usize) -> Self {
        Self { limits: (in_array, in_all), ..self }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// What the arrays read so far count against [`MAX_MESSAGE_BYTES`].
    pub fn weight(&self) -> usize {
        self.elements * ELEMENT_WEIGHT
    }

    /// A fault in what was read since the last call, which did not stop the reading.
    pub fn take_flaw(&mut self) -> Option<Failure> {
        self.flaw.take()
    }

    /// A type that holds no Variant, ExtensionObject or DiagnosticInfo. Text in it that is not
    /// UTF-8 is an error, so ids and names have readers of their own.
    pub fn flat<T: BinaryDecodable>(&mut self) -> Result<T, Failure> {
        T::decode(&mut self.rest, &self.context).map_err(|error| malformed(brief(error)))
    }

    pub fn array<T>(
        &mut self,
        element: impl FnMut(&mut Self) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        let length = self.length()?.unwrap_or(0);
        self.elements(length, element)
    }

    /// An array of descriptions, each of which is far larger in memory than a value.
    pub fn list<T>(
        &mut self,
        element: impl FnMut(&mut Self) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        let length = self.length()?.unwrap_or(0);
        self.elements += length.saturating_mul(3).min(MAX_MESSAGE_BYTES);
        self.elements(length, element)
    }

    fn elements<T>(
        &mut self,
        length: usize,
        mut element: impl FnMut(&mut Self) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        if length > self.rest.len() {
            return Err(malformed("an array is longer than its message"));
        }
        self.elements += length;
        if length > self.limits.0 || self.elements > self.limits.1 {
            return Err(too_many_elements());
        }
        (0..length).map(|_| element(self)).collect()
    }

    /// The length before an array or a string; `None` for a null one.
    pub fn length(&mut self) -> Result<Option<usize>, Failure> {
        Ok(usize::try_from(self.flat::<i32>()?).ok())
    }

    pub fn bytes(&mut self) -> Result<Option<&'a [u8]>, Failure> {
        let Some(length) = self.length()? else { return Ok(None) };
        let bytes = self.rest.split_off(..length);
        bytes.map(Some).ok_or_else(|| malformed("a string is longer than its message"))
    }

    /// Text that is not UTF-8 is read as Latin-1, and is a flaw.
    pub fn string(&mut self) -> Result<UAString, Failure> {
        let Some(bytes) = self.bytes()? else { return Ok(UAString::null()) };
        Ok(std::str::from_utf8(bytes).map(UAString::from).unwrap_or_else(|error| {
            self.flaw = Some(failure!(
                BadDecodingError,
                "the device sent text that is not UTF-8 (from byte {}), probably Latin-1; store \
                 it in the device as UTF-8 or plain ASCII",
                error.valid_up_to()
            ));
            encoding_rs::mem::decode_latin1(bytes).into_owned().into()
        }))
    }

    pub fn qualified_name(&mut self) -> Result<QualifiedName, Failure> {
        Ok(QualifiedName { namespace_index: self.flat()?, name: self.string()? })
    }

    pub fn localized_text(&mut self) -> Result<LocalizedText, Failure> {
        let mask: u8 = self.flat()?;
        Ok(LocalizedText {
            locale: self.when(mask & 1, Self::string)?.unwrap_or_default(),
            text: self.when(mask & 2, Self::string)?.unwrap_or_default(),
        })
    }

    pub(super) fn when<T>(
        &mut self,
        bit: u8,
        read: impl FnOnce(&mut Self) -> Result<T, Failure>,
    ) -> Result<Option<T>, Failure> {
        (bit != 0).then(|| read(self)).transpose()
    }

    fn nested<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        if self.depth == MAX_NESTING {
            return Err(too_deep());
        }
        self.depth += 1;
        let read = read(self);
        self.depth -= 1;
        read
    }

    /// Every structure keeps its bytes, to be decoded once its definition is known.
    pub fn extension_object(&mut self) -> Result<ExtensionObject, Failure> {
        let encoding = self.node_id()?;
        let body = match self.flat::<u8>()? {
            0 => None,
            1 => self.bytes()?,
            2 => {
                self.flaw = Some(failure!(
                    BadDataEncodingUnsupported,
                    "the device sent a structure as XML; set it to use the binary encoding"
                ));
                self.bytes()?
            }
            _ => return Err(malformed("a structure has an unknown encoding")),
        };
        Ok(match body {
            Some(body) if !encoding.is_null() => {
                ExtensionObject::new(ByteStringBody::new(body.into(), encoding))
            }
            _ => ExtensionObject::null(),
        })
    }

    pub fn diagnostic_info(&mut self) -> Result<DiagnosticInfo, Failure> {
        let mask: u8 = self.flat()?;
        Ok(DiagnosticInfo {
            symbolic_id: self.when(mask & 0x01, Self::flat)?,
            namespace_uri: self.when(mask & 0x02, Self::flat)?,
            locale: self.when(mask & 0x08, Self::flat)?,
            localized_text: self.when(mask & 0x04, Self::flat)?,
            additional_info: self.when(mask & 0x10, Self::string)?,
            inner_status_code: self.when(mask & 0x20, Self::flat)?,
            inner_diagnostic_info: self
                .when(mask & 0x40, |reader| reader.nested(Self::diagnostic_info))?
                .map(Box::new),
        })
    }

    /// `None` for the earliest time, which stands for none. The library's decoder takes a seventh
    /// of a batch's time.
    fn timestamp(&mut self) -> Result<Option<opcua::types::DateTime>, Failure> {
        const TICKS_PER_SECOND: i64 = 10_000_000;
        const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;
        const LAST_SECOND_OF_9999: i64 = 253_402_300_799;
        let ticks = self.flat::<i64>()?;
        let ticks = ticks.min((LAST_SECOND_OF_9999 + SECONDS_FROM_1601_TO_1970) * TICKS_PER_SECOND);
        let seconds = ticks / TICKS_PER_SECOND - SECONDS_FROM_1601_TO_1970;
        let nanoseconds = ticks.rem_euclid(TICKS_PER_SECOND) as u32 * 100;
        Ok(chrono::DateTime::from_timestamp(seconds, nanoseconds)
            .filter(|_| ticks > 0)
            .map(Into::into))
    }

    pub fn data_value(&mut self) -> Result<DataValue, Failure> {
        let mask: u8 = self.flat()?;
        Ok(DataValue {
            value: self.when(mask & 0x01, Self::variant)?,
            status: self.when(mask & 0x02, Self::flat)?,
            source_timestamp: self.when(mask & 0x04, Self::timestamp)?.flatten(),
            source_picoseconds: self.when(mask & 0x10, Self::flat)?,
            server_timestamp: self.when(mask & 0x08, Self::timestamp)?.flatten(),
            server_picoseconds: self.when(mask & 0x20, Self::flat)?,
        })
    }

    pub fn variant(&mut self) -> Result<Variant, Failure> {
        let mask: u8 = self.flat()?;
        let builtin = match u32::from(mask & 0x3F) {
            0 if mask == 0 => return Ok(Variant::Empty),
            // Reserved for future types, and to be read as bytes (OPC UA Part 6, 5.2.2.16).
            26..=31 => Builtin::ByteString,
            id => builtin_with_id(id).ok_or_else(|| malformed("a value has an unknown type"))?,
        };
        if mask & 0x80 == 0 {
            return self.scalar(builtin);
        }
        let values = self.array(|reader| reader.scalar(builtin))?;
        let dimensions = self.when(mask & 0x40, |reader| reader.array(Self::flat::<u32>))?;
        let dimensions = dimensions.filter(|dimensions| dimensions.len() > 1);
        if dimensions.as_ref().is_some_and(|lengths| element_count(lengths) != values.len()) {
            self.flaw = Some(malformed("a matrix does not have as many elements as it declares"));
        }
        Ok(Variant::Array(Box::new(Array { value_type: builtin, values, dimensions })))
    }

    pub fn scalar(&mut self, builtin: Builtin) -> Result<Variant, Failure> {
        Ok(match builtin {
            Builtin::Boolean => Variant::Boolean(self.flat::<u8>()? != 0),
            Builtin::SByte => Variant::SByte(self.flat()?),
            Builtin::Byte => Variant::Byte(self.flat()?),
            Builtin::Int16 => Variant::Int16(self.flat()?),
            Builtin::UInt16 => Variant::UInt16(self.flat()?),
            Builtin::Int32 => Variant::Int32(self.flat()?),
            Builtin::UInt32 => Variant::UInt32(self.flat()?),
            Builtin::Int64 => Variant::Int64(self.flat()?),
            Builtin::UInt64 => Variant::UInt64(self.flat()?),
            Builtin::Float => Variant::Float(self.flat()?),
            Builtin::Double => Variant::Double(self.flat()?),
            Builtin::String => Variant::String(self.string()?),
            Builtin::DateTime => Variant::DateTime(Box::new(self.flat()?)),
            Builtin::Guid => Variant::Guid(Box::new(self.flat()?)),
            Builtin::ByteString => {
                Variant::ByteString(self.bytes()?.map(ByteString::from).unwrap_or_default())
            }
            Builtin::XmlElement => Variant::XmlElement(self.string()?.into()),
            Builtin::NodeId => Variant::NodeId(Box::new(self.node_id()?)),
            Builtin::ExpandedNodeId => Variant::ExpandedNodeId(Box::new(self.expanded_node_id()?)),
            Builtin::StatusCode => Variant::StatusCode(self.flat()?),
            Builtin::QualifiedName => Variant::QualifiedName(Box::new(self.qualified_name()?)),
            Builtin::LocalizedText => Variant::LocalizedText(Box::new(self.localized_text()?)),
            Builtin::ExtensionObject => Variant::ExtensionObject(self.extension_object()?),
            Builtin::DataValue => Variant::DataValue(Box::new(self.nested(Self::data_value)?)),
            Builtin::Variant => Variant::Variant(Box::new(self.nested(Self::variant)?)),
            Builtin::DiagnosticInfo => Variant::DiagnosticInfo(Box::new(self.diagnostic_info()?)),
        })
    }
}

pub(super) fn malformed(cause: impl std::fmt::Display) -> Failure {
    failure!(BadDecodingError, "the device's answer is malformed: {cause}; tell its vendor")
}

pub(super) fn too_deep() -> Failure {
    failure!(
        BadEncodingLimitsExceeded,
        "the value passes the limit value_nesting of {MAX_NESTING}; address a part of it"
    )
}

pub(super) fn too_many_elements() -> Failure {
    failure!(
        BadEncodingLimitsExceeded,
        "the value passes the limit array_elements of {MAX_ARRAY_ELEMENTS} or message_bytes of \
         {MAX_MESSAGE_BYTES}; read it in parts with INDEXRANGE, or in smaller batches"
    )
}
