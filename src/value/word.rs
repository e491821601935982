//! A whole value as one word of a command line, in both directions.

use super::display::quote;
use super::literal::Literal;
use super::meaning::{self, is_textual};
use super::{Builtin, Form, Kind, Shape, Slot, Value};
use crate::failure::Failure;
use crate::text::is_unsafe_to_show;

/// What a word is read against.
#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    /// The declared type, or else the one that the user names.
    pub shape: &'a Shape,
    /// The value that the word replaces, where there is one.
    pub present: Option<&'a Value>,
    /// The user names the type, so a single text is taken letter for letter.
    pub is_named: bool,
}

impl Shape {
    pub fn unnamed(builtin: Builtin, rank: i32) -> Self {
        Self { name: String::new(), rank, form: Form::Builtin(builtin) }
    }

    fn is_abstract(&self) -> bool {
        self.form == Form::Builtin(Builtin::Variant)
    }

    /// Whether the value that `word` replaces can add to its meaning.
    pub fn needs_present(&self, word: &str) -> bool {
        match self.form.builtin() {
            Builtin::Variant | Builtin::LocalizedText => true,
            Builtin::ExtensionObject | Builtin::DataValue => true,
            text if is_textual(text) && self.rank == Slot::SCALAR && has_brackets(word) => true,
            _ => matches!(word, "null" | "[]"),
        }
    }

    /// Whether the text, standing bare, would be taken for something else here.
    fn needs_quotes(&self, text: &str) -> bool {
        let is_taken = match self.is_abstract() {
            true => has_brackets(text) || meaning::looks_like_number(text),
            false => self.rank != Slot::SCALAR && text.trim_start().starts_with('['),
        };
        is_taken
            || text == "null"
            || text.contains(is_unsafe_to_show)
            || self.unquoted(text).is_some()
    }

    /// The text within the word's quotes. Where only text fits, quotes that it does not need are
    /// a part of it.
    fn unquoted(&self, word: &str) -> Option<String> {
        let is_quoted = word.starts_with('"') && word.ends_with('"');
        let text: String = is_quoted.then(|| serde_json::from_str(word).ok())??;
        (self.is_abstract() || self.needs_quotes(&text)).then_some(text)
    }
}

pub(crate) fn has_brackets(word: &str) -> bool {
    word.trim_start().starts_with(['[', '{'])
}

/// Whether the word is more than a plain text to some type.
pub(crate) fn has_syntax(word: &str) -> bool {
    has_brackets(word) || word == "null" || word.starts_with('"')
}

impl Value {
    /// The word that [`Destination::value`] reads as this value.
    pub fn word(&self, shape: &Shape) -> String {
        match &self.kind {
            Kind::Text(text) if shape.needs_quotes(text) => quote(text),
            _ => format!("{self:#}"),
        }
    }

    /// `None` where the declared type decides the word.
    pub fn word_for_any_shape(&self) -> Option<String> {
        let word = |builtin| self.word(&Shape::unnamed(builtin, Slot::SCALAR));
        let plain = word(Builtin::String);
        (!matches!(self.kind, Kind::Text(_)) || plain == word(Builtin::Variant)).then_some(plain)
    }
}

impl Destination<'_> {
    /// Single values stay text wherever the service knows their type, and it reads them.
    pub fn value(self, word: &str, has_range: bool) -> Result<Value, Failure> {
        let (shape, present) = (self.shape, self.present);
        let holds_array = present.is_some_and(|present| matches!(present.kind, Kind::Array(_)));
        let literal = match self.literal(word, holds_array)? {
            array @ Literal::Array(..) => array,
            element if has_range && holds_array => Literal::Array(vec![element], Vec::new()),
            whole => whole,
        };
        let mut value = meaning::of(&literal, Some(&shape.form), present)?;
        let is_array = matches!(value.kind, Kind::Array(_));
        let present_type = present.and_then(|present| present.data_type);
        // A value that names its type is not held against the node's shape, so few do.
        let names_type = match is_array {
            true => value.data_type != present_type || literal.names_types(),
            false => !holds_array && (present.is_some() || shape.may_be_scalar()),
        };
        if !(shape.is_abstract() && names_type) {
            value.data_type = None;
        }
        match (&value.kind, present) {
            (Kind::Text(_), Some(present)) => value.locale.clone_from(&present.locale),
            // No value at all is not the same as a null String.
            (Kind::Null, Some(Value { kind: Kind::Null, data_type: None, .. }))
                if is_nullable(shape.form.builtin()) =>
            {
                value.data_type = Some(Builtin::Variant);
            }
            _ => {}
        }
        Ok(value)
    }

    fn literal(self, word: &str, holds_array: bool) -> Result<Literal, Failure> {
        let (shape, builtin) = (self.shape, self.shape.form.builtin());
        let may_be_array = shape.rank != Slot::SCALAR || holds_array;
        let holds_text = self.present.is_some_and(|present| matches!(present.kind, Kind::Text(_)));
        let is_composite = match builtin {
            Builtin::Variant => has_brackets(word) && (may_be_array || !holds_text),
            _ if is_textual(builtin) => may_be_array && word.trim_start().starts_with('['),
            Builtin::ExtensionObject => word.contains(['[', '{']),
            _ => has_brackets(word),
        };
        let is_verbatim = self.is_named && is_textual(builtin);
        Ok(match shape.unquoted(word) {
            _ if is_composite => Literal::parse(word)?,
            _ if word == "null" && (!is_verbatim || builtin == Builtin::XmlElement) => {
                Literal::Null
            }
            Some(text) if !is_verbatim => Literal::Quoted { text, locale: String::new() },
            _ => Literal::Bare(word.to_owned()),
        })
    }
}

fn is_nullable(builtin: Builtin) -> bool {
    use Builtin as B;
    matches!(builtin, B::String | B::ByteString | B::XmlElement | B::ExtensionObject)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn any_text_has_a_word_that_is_safe_to_show_and_means_it(
            parts in prop::collection::vec(
                prop::sample::select(vec![
                    "null", "\"", "\\", "\\n", "\n", "\u{9b}", "[", "]", "{", "1", ",", ".5", " ", "true", "a",
                ]),
                0..5,
            ),
            builtin in prop::sample::select(vec![Builtin::String, Builtin::Variant]),
            rank in -2..=-1,
        ) {
            let (value, shape) = (Value::from(Kind::Text(parts.concat())), Shape::unnamed(builtin, rank));
            let word = value.word(&shape);
            prop_assert!(!word.contains(is_unsafe_to_show));
            prop_assert!(value.word_for_any_shape().is_none_or(|any| any == word));
            let destination = Destination { shape: &shape, present: None, is_named: false };
            prop_assert_eq!(destination.value(&word, false).unwrap().kind, value.kind);
        }
    }
}
