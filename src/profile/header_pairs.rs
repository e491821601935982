//! Splits a HEADER into its KEY=value pairs.

use std::borrow::Cow;

use super::ParseError;
use crate::text::quoted;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    ServiceCode,
    NodeId,
    NodePath,
    Attribute,
    IndexRange,
}

const KEYS: [(&str, Key); 5] = [
    ("SERVICE_CODE", Key::ServiceCode),
    ("NODEID", Key::NodeId),
    ("NODEPATH", Key::NodePath),
    ("ATTRIBUTE", Key::Attribute),
    ("INDEXRANGE", Key::IndexRange),
];

/// The value of one key.
pub(super) struct Entry<'a> {
    pub text: Cow<'a, str>,
    /// The header up to the value, which places an error.
    pub before: &'a str,
}

/// The entries of a header, indexed by [`Key`].
pub(super) type Entries<'a> = [Option<Entry<'a>>; KEYS.len()];

pub(super) fn split(header: &str) -> Result<Entries<'_>, ParseError> {
    let mut entries = Entries::default();
    let (header, mut rest) = without_outer_quotes(header)?;
    // `rest` is always a tail of `header`.
    let before = |rest: &str| &header[..header.len() - rest.len()];
    loop {
        rest = rest.trim_start_matches(is_blank);
        if rest.is_empty() {
            return Ok(entries);
        }
        let (key, after_key) = key(rest, &entries).map_err(|error| error.after(before(rest)))?;
        let (start, text, after_value) = value(after_key).ok_or_else(|| {
            ParseError::syntax(
                "this quote is never closed; end the value with the same kind of quote, \
                 followed by the next KEY= or by nothing",
            )
            .after(before(after_key.trim_start_matches(is_blank)))
        })?;
        entries[key as usize] = Some(Entry { text, before: before(start) });
        rest = after_value;
    }
}

/// White space, and the invisible marks that come along with pasted text.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}')
}

/// The quotes that can close `opening`. Word processors pair typographic ones in several ways.
fn closing_quotes(opening: char) -> Option<&'static [char]> {
    match opening {
        '"' => Some(&['"']),
        '\'' => Some(&['\'']),
        '“' | '”' | '„' => Some(&['“', '”', '"']),
        '‘' | '’' | '‚' => Some(&['‘', '’', '\'']),
        _ => None,
    }
}

/// The header without its closing quote, and the tail of that after the opening one.
fn without_outer_quotes(header: &str) -> Result<(&str, &str), ParseError> {
    let header = header.trim_end_matches(is_blank);
    let rest = header.trim_start_matches(is_blank);
    let mut inside = rest.chars();
    let Some(closing) = inside.next().and_then(closing_quotes) else {
        return Ok((header, rest));
    };
    match inside.next_back() {
        Some(last) if closing.contains(&last) => {
            Ok((&header[..header.len() - last.len_utf8()], inside.as_str()))
        }
        _ => Err(ParseError::syntax("the quote before the header is never closed; remove it")
            .after(&header[..header.len() - rest.len()])),
    }
}

/// A word followed by `=`, and the text after that.
fn word_and_equals(text: &str) -> Option<(&str, &str)> {
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '-')?;
    let (word, rest) = text.split_at(end);
    let rest = rest.trim_start_matches(is_blank).strip_prefix('=')?;
    (!word.is_empty()).then_some((word, rest))
}

fn known_key(word: &str) -> Option<(&'static str, Key)> {
    KEYS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(word))
}

pub(crate) fn starts_with_known_key(text: &str) -> bool {
    word_and_equals(text).is_some_and(|(word, _)| known_key(word).is_some())
}

fn key<'a>(text: &'a str, seen: &Entries) -> Result<(Key, &'a str), ParseError> {
    let Some((word, rest)) = word_and_equals(text) else {
        return Err(ParseError::syntax(format!(
            "expected KEY=value, found {}; put quotes around a value that contains spaces",
            quoted(text)
        )));
    };
    match known_key(word) {
        Some((_, key)) if seen[key as usize].is_none() => Ok((key, rest)),
        Some((name, _)) => Err(ParseError::syntax(format!("{name} is given twice; remove one"))),
        None => Err(ParseError::syntax(format!(
            "unknown key {}; use SERVICE_CODE, NODEID, NODEPATH, ATTRIBUTE or INDEXRANGE",
            quoted(word)
        ))),
    }
}

/// The text from where the value starts, the value, and the text after it.
fn value(after_key: &str) -> Option<(&str, Cow<'_, str>, &str)> {
    let text = after_key.trim_start_matches(is_blank);
    let in_edd_source = text.starts_with('\\');
    let mut inside = text[usize::from(in_edd_source)..].chars();
    if let Some(closing) = inside.next().and_then(closing_quotes) {
        let (value, rest) = quoted_value(inside.as_str(), closing, in_edd_source)?;
        return Some((inside.as_str(), value, rest));
    }
    let is_empty = text.len() < after_key.len() && starts_with_known_key(text);
    let end = if is_empty { 0 } else { text.find(is_blank).unwrap_or(text.len()) };
    Some((text, Cow::Borrowed(&text[..end]), &text[end..]))
}

/// Whether a quote followed by `rest` ends a value. Any key counts after white space, so that a
/// misspelt one is reported rather than swallowed.
fn ends_value(rest: &str) -> bool {
    let next = rest.trim_start_matches(is_blank);
    next.is_empty()
        || starts_with_known_key(next)
        || (next.len() < rest.len() && word_and_equals(next).is_some())
}

fn quoted_value<'a>(
    text: &'a str,
    closing: &[char],
    in_edd_source: bool,
) -> Option<(Cow<'a, str>, &'a str)> {
    let mut unescaped = String::new();
    let mut copied = 0;
    let mut chars = text.char_indices();
    while let Some((at, c)) = chars.next() {
        let escaped = chars.as_str().chars().next().filter(|_| c == '\\');
        let is_escape = matches!(escaped, Some('"' | '\\'));
        let quote = if in_edd_source { escaped } else { Some(c) };
        let is_quote = quote.is_some_and(|quote| closing.contains(&quote));
        if is_escape || (is_quote && in_edd_source) {
            chars.next();
        }
        if is_quote && ends_value(chars.as_str()) {
            let tail = &text[copied..at];
            let value =
                if copied == 0 { Cow::Borrowed(tail) } else { Cow::Owned(unescaped + tail) };
            return Some((value, chars.as_str()));
        }
        if is_escape {
            unescaped.push_str(&text[copied..at]);
            copied = at + 1;
        }
    }
    None
}
