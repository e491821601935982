//! String literals: escapes, joining, languages, and the line breaks of pasted text.

use std::str::Chars;
use std::sync::Arc;

use crate::lexer::{Token, is_typographic_quote};
use crate::source::{Sources, Span};

/// Neighbouring string literals. They are decoded only when asked for.
#[derive(Debug, Clone)]
pub struct Literal(pub(crate) Box<[Token]>);

impl Literal {
    /// As written.
    pub(crate) fn bytes(&self) -> usize {
        self.0.iter().map(|token| token.text.range().len()).sum()
    }
}

/// A string in one or more languages.
#[derive(Debug, Clone, PartialEq)]
pub struct Text(Arc<[(String, String)]>);

impl Text {
    pub(crate) fn of(text: &str) -> Self {
        Self([(String::new(), text.to_owned())].into())
    }

    /// `de-CH` falls back to `de`, and that to English, to no stated language, or to the first.
    pub fn in_language(&self, language: &str) -> &str {
        let find = |code: &str| self.0.iter().find(|(own, _)| own.eq_ignore_ascii_case(code));
        let regional = language.replace(['-', '_'], " ");
        let general = regional.split(' ').next().unwrap_or_default();
        let found = [&regional, general, "en", ""].into_iter().find_map(find).or(self.0.first());
        found.map_or("", |(_, text)| text)
    }
}

/// Stands for `\|` in a label while its languages are told apart.
const BAR: char = '\u{FFFF}';

/// One character of a literal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Piece {
    /// Written as itself, or as an escape.
    Plain(char),
    /// `\|`, which marks no language.
    Bar,
    /// A line break in the source.
    Break,
}

impl Piece {
    /// What it stands for.
    pub fn character(self) -> char {
        match self {
            Self::Plain(c) => c,
            Self::Bar => '|',
            Self::Break => ' ',
        }
    }
}

/// The characters, each with where it stands.
pub(crate) fn characters<'a>(
    sources: &'a Sources,
    literal: &'a Literal,
) -> impl Iterator<Item = (Piece, Span)> + 'a {
    literal.0.iter().flat_map(move |token| {
        let mut inside = sources.text(token.text).chars();
        inside.next();
        let end = token.text.range().end - inside.next_back().map_or(0, char::len_utf8);
        std::iter::from_fn(move || {
            let start = end - inside.as_str().len();
            let c = next_character(&mut inside)?;
            let own = Span::new(start..end - inside.as_str().len());
            Some((c, if token.origin == token.text { own } else { token.origin }))
        })
    })
}

fn next_character(chars: &mut Chars) -> Option<Piece> {
    // A backslash at the end of a line joins the next one on.
    while let Some(escaped) = chars.as_str().strip_prefix('\\')
        && let Some(next_line) = escaped.trim_start_matches([' ', '\t']).strip_prefix('\n')
    {
        *chars = next_line.chars();
    }
    match chars.next()? {
        '\n' => return Some(Piece::Break),
        '\\' => {}
        other => return Some(Piece::Plain(other)),
    }
    let rest = chars.as_str();
    let (skip, radix, most) = match chars.next()? {
        'a' => return Some(Piece::Plain('\x07')),
        'f' => return Some(Piece::Plain('\x0C')),
        'v' => return Some(Piece::Plain('\x0B')),
        'n' => return Some(Piece::Plain('\n')),
        'r' => return Some(Piece::Plain('\r')),
        't' => return Some(Piece::Plain('\t')),
        '|' => return Some(Piece::Bar),
        c if is_typographic_quote(c) => return Some(Piece::Plain('"')),
        c @ ('"' | '\'' | '\\' | '?') => return Some(Piece::Plain(c)),
        '0'..='7' => (0, 8, 3),
        'x' => (1, 16, 2),
        'u' => (1, 16, 4),
        _ => (0, 2, 0),
    };
    let digits = rest[skip..].chars().take(most).take_while(|c| c.is_digit(radix)).count();
    let coded =
        u32::from_str_radix(&rest[skip..skip + digits], radix).ok().and_then(char::from_u32);
    // A backslash before anything else is itself, as in a Windows path.
    *chars = rest[coded.map_or(0, |_| skip + digits)..].chars();
    Some(Piece::Plain(coded.unwrap_or('\\')))
}

/// A line break and the blanks around it make one space.
fn on_one_line(sources: &Sources, literal: &Literal, bar: char) -> String {
    if let [token] = &literal.0[..]
        && let Some(inside) = sources.text(token.text).strip_prefix('"')
        && let Some(inside) = inside.strip_suffix('"')
        && !inside.bytes().any(|byte| matches!(byte, b'\\' | b'\n'))
    {
        return inside.to_owned();
    }
    let (mut text, mut follows_break) = (String::with_capacity(literal.bytes()), false);
    for (piece, _) in characters(sources, literal) {
        if follows_break && matches!(piece.character(), ' ' | '\t') {
            continue;
        }
        follows_break = piece == Piece::Break;
        if follows_break {
            text.truncate(text.trim_end_matches([' ', '\t']).len());
        }
        text.push(if piece == Piece::Bar { bar } else { piece.character() });
    }
    text
}

/// A string in which `|` means nothing.
pub(crate) fn plain(sources: &Sources, literal: &Literal) -> String {
    on_one_line(sources, literal, '|')
}

/// The text before the first mark such as `|de|` or `|de CH|`, its code, and the text after it.
fn language_mark(text: &str) -> Option<(&str, &str, &str)> {
    text.bytes().enumerate().filter(|(_, byte)| *byte == b'|').find_map(|(at, _)| {
        let length = match text.as_bytes()[at + 1..] {
            [b'a'..=b'z', b'a'..=b'z', b'|', ..] => 2,
            [b'a'..=b'z', b'a'..=b'z', b' ', a, b, b'|', ..]
                if [a, b].iter().all(u8::is_ascii_alphabetic) =>
            {
                5
            }
            _ => return None,
        };
        Some((&text[..at], &text[at + 1..][..length], &text[at + length + 2..]))
    })
}

/// A label or the like.
pub(crate) fn text(sources: &Sources, literal: &Literal) -> Text {
    let whole = on_one_line(sources, literal, BAR);
    // Beyond any real list of languages, so that looking one up stays cheap.
    const MAX_LANGUAGES: usize = 64;
    let (mut versions, mut next) = (Vec::<(String, String)>::new(), Some(("", &whole[..])));
    while let Some((code, rest)) = next {
        let mark = language_mark(rest);
        next = mark.map(|(_, code, after)| (code, after));
        let part = mark.map_or(rest, |(before, ..)| before);
        let part = if part.is_ascii() { part.to_owned() } else { part.replace(BAR, "|") };
        let has_room = versions.len() < MAX_LANGUAGES;
        match versions.iter_mut().find(|(known, _)| known == code) {
            Some((_, text)) => *text += &part,
            None if has_room && !part.is_empty() => versions.push((code.to_owned(), part)),
            None => {}
        }
    }
    Text(versions.into())
}

/// What a literal such as `'\n'` stands for.
pub(crate) fn character(literal: &str) -> Option<char> {
    next_character(&mut literal.get(1..)?.chars()).map(Piece::character)
}
