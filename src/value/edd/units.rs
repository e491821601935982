//! An EUInformation from its UnitId alone, as clause 7.2 writes a unit.

use crate::failure::{Failure, fail};
use crate::value::{Kind, Value};

const UNECE_NAMESPACE: &str = "http://www.opcfoundation.org/UA/units/un/cefact";

/// Code, symbol and name of common process units (UN/CEFACT Recommendation 20).
const COMMON_UNITS: [(&str, &str, &str); 44] = [
    ("MTR", "m", "metre"),
    ("CMT", "cm", "centimetre"),
    ("MMT", "mm", "millimetre"),
    ("FOT", "ft", "foot"),
    ("INH", "in", "inch"),
    ("P1", "%", "percent"),
    ("59", "ppm", "part per million"),
    ("CEL", "°C", "degree Celsius"),
    ("FAH", "°F", "degree Fahrenheit"),
    ("KEL", "K", "kelvin"),
    ("BAR", "bar", "bar"),
    ("MBR", "mbar", "millibar"),
    ("PAL", "Pa", "pascal"),
    ("A97", "hPa", "hectopascal"),
    ("KPA", "kPa", "kilopascal"),
    ("MPA", "MPa", "megapascal"),
    ("PS", "lbf/in²", "pound-force per square inch"),
    ("MTQ", "m³", "cubic metre"),
    ("LTR", "l", "litre"),
    ("GLL", "gal (US)", "gallon (US)"),
    ("MQH", "m³/h", "cubic metre per hour"),
    ("MQS", "m³/s", "cubic metre per second"),
    ("G51", "l/s", "litre per second"),
    ("L2", "l/min", "litre per minute"),
    ("E32", "l/h", "litre per hour"),
    ("G2", "gal (US)/min", "US gallon per minute"),
    ("KGM", "kg", "kilogram"),
    ("GRM", "g", "gram"),
    ("TNE", "t", "tonne"),
    ("LBR", "lb", "pound"),
    ("KGS", "kg/s", "kilogram per second"),
    ("E93", "kg/h", "kilogram per hour"),
    ("E18", "t/h", "tonne per hour"),
    ("KMQ", "kg/m³", "kilogram per cubic metre"),
    ("MTS", "m/s", "metre per second"),
    ("C26", "ms", "millisecond"),
    ("SEC", "s", "second"),
    ("MIN", "min", "minute"),
    ("HUR", "h", "hour"),
    ("HTZ", "Hz", "hertz"),
    ("AMP", "A", "ampere"),
    ("4K", "mA", "milliampere"),
    ("VLT", "V", "volt"),
    ("KWT", "kW", "kilowatt"),
];

/// A UnitId is the ASCII of a code of two or three capitals and digits (OPC UA Part 8, 5.6.3).
fn unece_code(unit_id: i128) -> Option<String> {
    let bytes = u32::try_from(unit_id).ok()?.to_be_bytes();
    let code: String = bytes.into_iter().skip_while(|byte| *byte == 0).map(char::from).collect();
    let is_code = code.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit());
    (is_code && (2..=3).contains(&code.len())).then_some(code)
}

/// The symbol of a common unit.
pub(crate) fn unit_symbol(unit_id: i128) -> Option<&'static str> {
    let code = unece_code(unit_id)?;
    COMMON_UNITS.into_iter().find(|(known, ..)| *known == code).map(|(_, symbol, _)| symbol)
}

pub(super) fn eu_information(unit_id: i128) -> Result<Value, Failure> {
    let Some(code) = unece_code(unit_id) else {
        fail!(
            BadOutOfRange,
            "{unit_id} spells no UNECE unit code; send the code's letters as one number, such as \
             5067858 (0x4D5452, MTR) for metres"
        );
    };
    let known = COMMON_UNITS.into_iter().find(|(known, ..)| *known == code);
    let (_, symbol, name) = known.unwrap_or((&code, &code, &code));
    let text = |text: &str| Value::from(Kind::Text(text.to_owned()));
    let fields = [
        ("NamespaceUri", text(UNECE_NAMESPACE)),
        ("UnitId", Kind::Int(unit_id as i64).into()),
        ("DisplayName", text(symbol)),
        ("Description", text(name)),
    ];
    Ok(Kind::structure("", fields.map(|(name, value)| (name.to_owned(), value)).into()).into())
}
