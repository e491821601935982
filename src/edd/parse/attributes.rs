//! The names of the attributes that a VARIABLE and its TYPE may have.

use super::tokens::Attribute;
use crate::edd::Problem;
use crate::text::brief;

/// Of a VARIABLE, or of its TYPE.
pub(super) fn is_attribute(word: &str) -> bool {
    matches!(
        word,
        "LABEL"
            | "HELP"
            | "CLASS"
            | "TYPE"
            | "HANDLING"
            | "VALIDITY"
            | "CONSTANT_UNIT"
            | "DEFAULT_VALUE"
            | "INITIAL_VALUE"
            | "SCALING_FACTOR"
            | "DISPLAY_FORMAT"
            | "EDIT_FORMAT"
            | "TIME_FORMAT"
            | "TIME_SCALE"
            | "HEIGHT"
            | "WIDTH"
            | "STYLE"
            | "PRIVATE"
            | "VISIBILITY"
            | "READ_TIMEOUT"
            | "WRITE_TIMEOUT"
            | "WRITE_MODE"
            | "RESPONSE_CODES"
            | "PRE_EDIT_ACTIONS"
            | "POST_EDIT_ACTIONS"
            | "PRE_READ_ACTIONS"
            | "POST_READ_ACTIONS"
            | "PRE_WRITE_ACTIONS"
            | "POST_WRITE_ACTIONS"
            | "REFRESH_ACTIONS"
            | "POST_RQSTUPDATE_ACTIONS"
            | "POST_USERCHANGE_ACTIONS"
            | "REDEFINE"
            | "DELETE"
    ) || limit(word).is_some()
}

/// For MIN_VALUE2: false, and "2".
pub(super) fn limit(word: &str) -> Option<(bool, &str)> {
    let found = word.strip_prefix("MIN_VALUE").map(|number| (false, number));
    let found = found.or_else(|| word.strip_prefix("MAX_VALUE").map(|number| (true, number)));
    found.filter(|(_, number)| number.bytes().all(|byte| byte.is_ascii_digit()))
}

pub(super) fn unknown(attribute: Attribute) -> Problem {
    let message = format!(
        "cannot evaluate {}; check its spelling, or try it in a host",
        brief(attribute.name)
    );
    Problem::warning(attribute.span, message)
}
