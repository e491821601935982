//! Text from users and devices: showing it safely.

use std::borrow::Cow;
use std::fmt::Write;

/// Characters that move the cursor, break a line or reorder what is shown.
pub(crate) fn is_unsafe_to_show(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// The text with control characters escaped, fit for a log line or a terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe_to_show) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe_to_show(c) {
            let _ = write!(shown, "{}", c.escape_default());
        } else {
            shown.push(c);
        }
    }
    Cow::Owned(shown)
}

/// JSON on one line, with nothing in it that a terminal would act on.
pub(crate) fn json_line(value: &serde_json::Value) -> String {
    let escape = |c: char| {
        if is_unsafe_to_show(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() }
    };
    let text = value.to_string();
    if text.contains(is_unsafe_to_show) { text.chars().map(escape).collect() } else { text }
}

/// The text as one word of a shell command.
pub(crate) fn shell_word(text: &str) -> Cow<'_, str> {
    match !text.is_empty()
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:=@,+".contains(c))
    {
        true => Cow::Borrowed(text),
        false => Cow::Owned(format!("'{}'", text.replace('\'', r"'\''"))),
    }
}

/// At most `length` characters of the text.
pub(crate) fn truncated(text: &str, length: usize) -> &str {
    text.char_indices().nth(length).map_or(text, |(end, _)| &text[..end])
}

/// The text for use inside a message: printable and short.
pub(crate) fn brief(text: impl ToString) -> String {
    let text = text.to_string();
    let start = truncated(&text, 160);
    let ellipsis = if start.len() < text.len() { "…" } else { "" };
    format!("{}{ellipsis}", printable(start))
}

/// [`brief`], in quotes.
pub(crate) fn quoted(text: impl ToString) -> String {
    format!("\"{}\"", brief(text))
}

/// The first few items joined by commas, and how many more there are.
pub(crate) fn listed<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(20).map(brief).collect();
    match items.count() {
        0 if shown.is_empty() => "nothing".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_escapes_and_line_breaks_are_shown_as_text() {
        assert_eq!(printable("a\x1b[2J\nb\u{202E}ü"), "a\\u{1b}[2J\\nb\\u{202e}ü");
    }
}
