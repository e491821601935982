//! Puts an EDD's own text into a message, short and safe to show.

use std::fmt::Display;

/// Each looks at every name, so only the first few problems get one.
pub(crate) const MAX_SUGGESTIONS: usize = 50;

pub(crate) fn truncated(text: &str, length: usize) -> &str {
    text.char_indices().nth(length).map_or(text, |(end, _)| &text[..end])
}

pub(crate) fn brief(text: impl Display) -> String {
    let (text, mut shown) = (text.to_string(), String::new());
    let start = truncated(&text, 160);
    for c in start.chars() {
        match c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown + if start.len() < text.len() { "…" } else { "" }
}

pub(crate) fn quoted(text: impl Display) -> String {
    format!("\"{}\"", brief(text))
}

pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    let mut items = items.into_iter();
    let shown = Vec::from_iter(items.by_ref().take(20).map(brief)).join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// "did you mean …?" if one of `known` is close, and else `otherwise`.
pub(crate) fn remedy<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
    otherwise: &str,
) -> String {
    let (lower, most) = (truncated(word, 100).to_lowercase(), (word.len() / 4).min(3));
    let near = known.into_iter().filter(|own| own.len().abs_diff(lower.len()) <= most);
    let scored = near.map(|own| (strsim::osa_distance(&lower, &own.to_lowercase()), own));
    match scored.filter(|(distance, own)| *distance <= most && *own != word).min() {
        Some((_, own)) => format!("did you mean {own}?"),
        None => otherwise.to_owned(),
    }
}
