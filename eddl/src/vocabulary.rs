//! The keywords of EDDL, and what follows each.

use crate::syntax::{CType, Expr};

/// Their bodies are skipped: nothing that we do depends on them.
pub(crate) const SKIPPED_KINDS: [&str; 11] = [
    "BLOB",
    "COMPONENT",
    "COMPONENT_FOLDER",
    "COMPONENT_REFERENCE",
    "COMPONENT_RELATION",
    "CONNECTION",
    "DOMAIN",
    "INTERFACE",
    "PLUGIN",
    "PROGRAM",
    "TEMPLATE",
];
pub(crate) const KINDS: [&str; 25] = [
    "VARIABLE",
    "COMMAND",
    "METHOD",
    "MENU",
    "ARRAY",
    "AXIS",
    "BLOCK",
    "CHART",
    "COLLECTION",
    "EDIT_DISPLAY",
    "FILE",
    "GRAPH",
    "GRID",
    "IMAGE",
    "ITEM_ARRAY",
    "LIST",
    "RECORD",
    "REFRESH",
    "RESPONSE_CODES",
    "SEMANTIC_MAP",
    "SOURCE",
    "UNIT",
    "VARIABLE_LIST",
    "WAVEFORM",
    "WRITE_AS_ONE",
];
pub(crate) const TYPES: [&str; 22] = [
    "ASCII",
    "BITSTRING",
    "BIT_ENUMERATED",
    "BIT_STRING",
    "BOOLEAN",
    "DATE",
    "DATE_AND_TIME",
    "DOUBLE",
    "DURATION",
    "ENUMERATED",
    "EUC",
    "FLOAT",
    "INDEX",
    "INTEGER",
    "OBJECT_REFERENCE",
    "OCTET",
    "PACKED_ASCII",
    "PASSWORD",
    "TIME",
    "TIME_VALUE",
    "UNSIGNED_INTEGER",
    "VISIBLE",
];
/// How Foundation Fieldbus names the members of the block at hand, with the attribute that has them.
pub(crate) const BLOCK_WORDS: [(&str, &str); 4] = [
    ("PARAM", "PARAMETERS"),
    ("LOCAL_PARAM", "LOCAL_PARAMETERS"),
    ("PARAM_LIST", "PARAMETER_LISTS"),
    ("BLOCK", "CHARACTERISTICS"),
];

pub(crate) fn kind(word: &str) -> Option<&'static str> {
    match word {
        "VALUE_ARRAY" => Some("ARRAY"),
        "REFERENCE_ARRAY" => Some("ITEM_ARRAY"),
        _ => KINDS.iter().chain(&SKIPPED_KINDS).find(|own| **own == word).copied(),
    }
}

pub(crate) fn is_text_type(word: &str) -> bool {
    matches!(word, "ASCII" | "EUC" | "PACKED_ASCII" | "PASSWORD" | "VISIBLE")
}

/// Whether a reference to such an item may be read as an attribute's value or in a method.
pub(crate) fn is_readable_attribute(word: &str) -> bool {
    matches!(word, "COUNT" | "FIRST" | "LAST" | "VIEW_MIN" | "VIEW_MAX" | "VARIABLE_STATUS")
        || attribute(word).is_some()
}

/// `long` has 32 bits, as in the hosts that EDDs are written for.
pub(crate) fn ctype(words: &[&str]) -> Option<CType> {
    let has = |word| words.contains(&word);
    let bits = match words {
        ["float" | "FLOAT"] => return Some(CType::Float),
        ["double" | "DOUBLE"] | ["long", "double"] => return Some(CType::Double),
        ["DD_STRING"] => return Some(CType::String),
        ["DD_ITEM"] => return Some(CType::Item),
        [word] if is_text_type(word) => return Some(CType::String),
        // Whatever its size: IEC 62769-8 keeps a status code of four bytes in one of two.
        ["UNSIGNED_INTEGER" | "ENUMERATED" | "BIT_ENUMERATED"] => return Some(CType::Unsigned(32)),
        ["INTEGER" | "BOOLEAN"] => 32,
        ["time_t"] => 64,
        _ if !words.iter().all(|word| is_ctype_word(word)) => return None,
        [] => return None,
        _ if ["float", "double", "DD_STRING", "DD_ITEM", "void"].into_iter().any(has) => {
            return None;
        }
        _ if has("char") => 8,
        _ if has("short") => 16,
        _ if words.iter().filter(|word| **word == "long").count() > 1 => 64,
        _ => 32,
    };
    Some(if has("unsigned") { CType::Unsigned(bits) } else { CType::Signed(bits) })
}

/// For a type of EDDL in a method, with its size in bytes.
pub(crate) fn widened(ctype: CType, size: Option<&Expr>) -> CType {
    match (ctype, size.and_then(Expr::constant).is_some_and(|size| size.real() > 4.0)) {
        (CType::Signed(_), true) => CType::Signed(64),
        (CType::Unsigned(_), true) => CType::Unsigned(64),
        _ => ctype,
    }
}

pub(crate) fn is_ctype_word(word: &str) -> bool {
    matches!(
        word,
        "char"
            | "short"
            | "int"
            | "long"
            | "signed"
            | "unsigned"
            | "float"
            | "double"
            | "void"
            | "time_t"
            | "DD_STRING"
            | "DD_ITEM"
    )
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Text,
    Number,
    /// A number or a text.
    Value,
    /// `A & B`.
    Words,
    Reference,
    Type,
    /// Attributes between braces.
    Group,
    Code,
    /// References or constants, with or without commas.
    Items,
    Actions,
    /// The items of a REQUEST or a REPLY.
    Data,
    Members,
    Elements,
    Codes,
    Vectors,
    Semantics,
}

macro_rules! attributes {
    ($($shape:ident: $($key:ident)*;)*) => {
        pub(crate) const ATTRIBUTES: &[&str] = &[$($(stringify!($key),)*)*];

        fn plain_attribute(word: &str) -> Option<(&'static str, Shape)> {
            match word {
                $($(stringify!($key) => Some((stringify!($key), Shape::$shape)),)*)*
                _ => None,
            }
        }
    };
}

attributes! {
    Text: LABEL HELP HEADER CONSTANT_UNIT DISPLAY_FORMAT EDIT_FORMAT TIME_FORMAT PATH;
    Number: MIN_VALUE MAX_VALUE SCALING_FACTOR VALIDITY VISIBILITY PRIVATE READ_TIMEOUT
        WRITE_TIMEOUT NUMBER_OF_ELEMENTS CAPACITY COUNT NUMBER SLOT SUB_SLOT INDEX API CYCLE_TIME
        LENGTH LINE_COLOR EMPHASIS X_INITIAL X_INCREMENT NUMBER_OF_POINTS;
    Value: DEFAULT_VALUE INITIAL_VALUE;
    Words: CLASS HANDLING OPERATION STYLE ACCESS HEIGHT WIDTH ORIENTATION SCALING LINE_TYPE
        TIME_SCALE WRITE_MODE PURPOSE IDENTITY SHARED;
    Reference: CHARACTERISTICS LINK X_AXIS Y_AXIS BLOCK CONNECTION MODULE;
    Type: TYPE;
    Group: TRANSACTION KEY_POINTS;
    Code: DEFINITION;
    Items: ITEMS DISPLAY_ITEMS EDIT_ITEMS X_VALUES Y_VALUES MENU_ITEMS METHOD_ITEMS UNIT_ITEMS
        COLLECTION_ITEMS LIST_ITEMS FILE_ITEMS REFRESH_ITEMS WRITE_AS_ONE_ITEMS EDIT_DISPLAY_ITEMS
        ITEM_ARRAY_ITEMS AXIS_ITEMS CHART_ITEMS GRAPH_ITEMS GRID_ITEMS IMAGE_ITEMS SOURCE_ITEMS
        WAVEFORM_ITEMS PLUGIN_ITEMS;
    Actions: PRE_READ_ACTIONS POST_READ_ACTIONS PRE_WRITE_ACTIONS POST_WRITE_ACTIONS
        PRE_EDIT_ACTIONS POST_EDIT_ACTIONS REFRESH_ACTIONS INIT_ACTIONS EXIT_ACTIONS
        POST_RQSTUPDATE_ACTIONS POST_USERCHANGE_ACTIONS POST_RQSTRECEIVE_ACTIONS;
    Data: REQUEST REPLY;
    Members: MEMBERS PARAMETERS LOCAL_PARAMETERS PARAMETER_LISTS MENUS METHODS CHARTS GRAPHS GRIDS
        LISTS FILES PLUGINS;
    Elements: ELEMENTS;
    Codes: RESPONSE_CODES;
    Vectors: VECTORS;
}

/// The key, the shape, and the 2 of MIN_VALUE2.
pub(crate) fn attribute(word: &str) -> Option<(&'static str, Shape, u16)> {
    if !word.starts_with(|c: char| c.is_ascii_uppercase()) {
        return None;
    }
    if let Some((key, shape)) = plain_attribute(word) {
        return Some((key, shape, 0));
    }
    let key = ["MIN_VALUE", "MAX_VALUE"].into_iter().find(|key| word.starts_with(key))?;
    Some((key, Shape::Number, word[key.len()..].parse().ok()?))
}

/// Also for the keys that the parser gives to the unnamed parts of relations and maps.
pub(crate) fn shape(key: &str) -> Shape {
    match plain_attribute(key) {
        Some((_, shape)) => shape,
        None if key == "SEMANTICS" => Shape::Semantics,
        None => Shape::Items,
    }
}

/// Where a misplaced attribute could change what is sent, the place is checked.
pub(crate) fn belongs(key: &str, within: &str) -> bool {
    let of_type = matches!(key, "MIN_VALUE" | "MAX_VALUE" | "SCALING_FACTOR");
    let of_value = matches!(
        key,
        "DEFAULT_VALUE"
            | "INITIAL_VALUE"
            | "DISPLAY_FORMAT"
            | "EDIT_FORMAT"
            | "TIME_FORMAT"
            | "TIME_SCALE"
    );
    let of_exchange = matches!(key, "RESPONSE_CODES" | "POST_RQSTRECEIVE_ACTIONS");
    let of_address = matches!(
        key,
        "NUMBER" | "SLOT" | "SUB_SLOT" | "INDEX" | "API" | "BLOCK" | "CONNECTION" | "MODULE"
    );
    match within {
        "COMMAND" => {
            of_exchange || of_address || matches!(key, "HEADER" | "OPERATION" | "TRANSACTION")
        }
        "TRANSACTION" => of_exchange || matches!(key, "REQUEST" | "REPLY"),
        "TYPE" => of_type || of_value || matches!(key, "LABEL" | "HELP" | "CONSTANT_UNIT"),
        "VARIABLE" => {
            !of_type
                && !matches!(key, "ITEMS" | "MEMBERS" | "ELEMENTS" | "DEFINITION" | "TRANSACTION")
        }
        _ => !matches!(key, "TRANSACTION" | "REQUEST" | "REPLY"),
    }
}

pub(crate) fn required(kind: &str) -> Option<&'static str> {
    Some(match kind {
        "VARIABLE" | "ARRAY" | "LIST" | "WAVEFORM" => "TYPE",
        "RECORD" | "COLLECTION" | "FILE" | "CHART" | "GRAPH" | "SOURCE" => "MEMBERS",
        "ITEM_ARRAY" => "ELEMENTS",
        "METHOD" => "DEFINITION",
        "COMMAND" => "TRANSACTION",
        "IMAGE" => "PATH",
        _ => return None,
    })
}

/// What a menu may list that is no item.
pub(crate) fn is_layout(word: &str) -> bool {
    matches!(word, "COLUMNBREAK" | "ROWBREAK" | "SEPARATOR")
}
