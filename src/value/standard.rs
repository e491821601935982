//! The standard's common data types. Devices older than OPC UA 1.04 describe none, and the rest
//! need not be asked.

use std::sync::{Arc, LazyLock};

use opcua::types::{DataTypeId as Id, ObjectId as Encoding};

use super::data_type::Field;
use super::{Builtin, DataType, Layout};

/// One line for each structure: `Name, Encoding { Field: Type, ArrayField: Type[] }`.
macro_rules! layouts {
    ($($id:ident, $encoding:ident { $($field:ident: $type:ident $([$($array:tt)*])?),* })*) => {
        vec![$(Arc::new(Layout {
            name: stringify!($id).to_owned(),
            data_type: Id::$id.into(),
            encoding: Encoding::$encoding.into(),
            is_union: false,
            is_from_dictionary: false,
            fields: vec![$(Field {
                name: stringify!($field).to_owned(),
                data_type: Id::$type.into(),
                defined: None,
                rank: if stringify!($([$($array)*])?).is_empty() { -1 } else { 1 },
                is_optional: false,
                allows_subtypes: false,
            }),*],
        })),*]
    };
}

static LAYOUTS: LazyLock<Vec<Arc<Layout>>> = LazyLock::new(|| {
    layouts! {
        EUInformation, EUInformation_Encoding_DefaultBinary {
            NamespaceUri: String, UnitId: Int32, DisplayName: LocalizedText,
            Description: LocalizedText
        }
        Range, Range_Encoding_DefaultBinary { Low: Double, High: Double }
        Argument, Argument_Encoding_DefaultBinary {
            Name: String, DataType: NodeId, ValueRank: Int32, ArrayDimensions: UInt32[],
            Description: LocalizedText
        }
        EnumValueType, EnumValueType_Encoding_DefaultBinary {
            Value: Int64, DisplayName: LocalizedText, Description: LocalizedText
        }
        AxisInformation, AxisInformation_Encoding_DefaultBinary {
            EngineeringUnits: EUInformation, EURange: Range, Title: LocalizedText,
            AxisScaleType: Enumeration, AxisSteps: Double[]
        }
        XVType, XVType_Encoding_DefaultBinary { X: Double, Value: Float }
        ComplexNumberType, ComplexNumberType_Encoding_DefaultBinary {
            Real: Float, Imaginary: Float
        }
        DoubleComplexNumberType, DoubleComplexNumberType_Encoding_DefaultBinary {
            Real: Double, Imaginary: Double
        }
        RationalNumber, RationalNumber_Encoding_DefaultBinary {
            Numerator: Int32, Denominator: UInt32
        }
        TimeZoneDataType, TimeZoneDataType_Encoding_DefaultBinary {
            Offset: Int16, DaylightSavingInOffset: Boolean
        }
        OptionSet, OptionSet_Encoding_DefaultBinary { Value: ByteString, ValidBits: ByteString }
        KeyValuePair, KeyValuePair_Encoding_DefaultBinary {
            Key: QualifiedName, Value: BaseDataType
        }
        BuildInfo, BuildInfo_Encoding_DefaultBinary {
            ProductUri: String, ManufacturerName: String, ProductName: String,
            SoftwareVersion: String, BuildNumber: String, BuildDate: DateTime
        }
        ServerStatusDataType, ServerStatusDataType_Encoding_DefaultBinary {
            StartTime: DateTime, CurrentTime: DateTime, State: Enumeration, BuildInfo: BuildInfo,
            SecondsTillShutdown: UInt32, ShutdownReason: LocalizedText
        }
        RolePermissionType, RolePermissionType_Encoding_DefaultBinary {
            RoleId: NodeId, Permissions: UInt32
        }
        StructureDefinition, StructureDefinition_Encoding_DefaultBinary {
            DefaultEncodingId: NodeId, BaseDataType: NodeId, StructureType: Enumeration,
            Fields: StructureField[]
        }
        StructureField, StructureField_Encoding_DefaultBinary {
            Name: String, Description: LocalizedText, DataType: NodeId, ValueRank: Int32,
            ArrayDimensions: UInt32[], MaxStringLength: UInt32, IsOptional: Boolean
        }
        EnumDefinition, EnumDefinition_Encoding_DefaultBinary { Fields: EnumField[] }
        EnumField, EnumField_Encoding_DefaultBinary {
            Value: Int64, DisplayName: LocalizedText, Description: LocalizedText, Name: String
        }
        ApplicationDescription, ApplicationDescription_Encoding_DefaultBinary {
            ApplicationUri: String, ProductUri: String, ApplicationName: LocalizedText,
            ApplicationType: Enumeration, GatewayServerUri: String, DiscoveryProfileUri: String,
            DiscoveryUrls: String[]
        }
        ServerOnNetwork, ServerOnNetwork_Encoding_DefaultBinary {
            RecordId: UInt32, ServerName: String, DiscoveryUrl: String, ServerCapabilities: String[]
        }
    }
});

pub(super) fn find(wanted: impl Fn(&Layout) -> bool) -> Option<DataType> {
    LAYOUTS.iter().find(|layout| wanted(layout)).cloned().map(DataType::Structure)
}

/// The type with this number in namespace 0, if it is known here and is not built in.
pub(super) fn data_type(number: u32) -> Option<DataType> {
    let id = Id::try_from(number).ok()?;
    Some(match id {
        Id::Number => DataType::Number,
        Id::Integer => DataType::Integer,
        Id::UInteger => DataType::UInteger,
        Id::Enumeration => DataType::Enumeration(Arc::new([])),
        Id::Duration => DataType::Duration,
        Id::UtcTime => DataType::Builtin(Builtin::DateTime),
        Id::LocaleId | Id::NumericRange | Id::SemanticVersionString | Id::UriString => {
            DataType::Builtin(Builtin::String)
        }
        Id::Counter | Id::IntegerId | Id::Index | Id::VersionTime => {
            DataType::Builtin(Builtin::UInt32)
        }
        Id::Image | Id::ImageBMP | Id::ImageGIF | Id::ImageJPG | Id::ImagePNG => {
            DataType::Builtin(Builtin::ByteString)
        }
        Id::Union | Id::Decimal => DataType::Builtin(Builtin::ExtensionObject),
        _ => return find(|layout| layout.data_type == id),
    })
}

/// The built-in types DataValue and DiagnosticInfo are shown as structures with these fields,
/// each of which may be absent.
pub(super) const DATA_VALUE: [(&str, Builtin); 6] = [
    ("Value", Builtin::Variant),
    ("StatusCode", Builtin::StatusCode),
    ("SourceTimestamp", Builtin::DateTime),
    ("SourcePicoseconds", Builtin::UInt16),
    ("ServerTimestamp", Builtin::DateTime),
    ("ServerPicoseconds", Builtin::UInt16),
];

pub(super) const DIAGNOSTIC_INFO: [(&str, Builtin); 7] = [
    ("SymbolicId", Builtin::Int32),
    ("NamespaceUri", Builtin::Int32),
    ("Locale", Builtin::Int32),
    ("LocalizedText", Builtin::Int32),
    ("AdditionalInfo", Builtin::String),
    ("InnerStatusCode", Builtin::StatusCode),
    ("InnerDiagnosticInfo", Builtin::DiagnosticInfo),
];
