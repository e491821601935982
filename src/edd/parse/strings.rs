//! String literals: escapes, joining, languages, and the line breaks of pasted text.

use std::str::Chars;

use regex::regex;

use super::tokens::Tokens;
use crate::edd::Problem;
use crate::edd::lexer::{Kind, is_typographic_quote};
use crate::edd::model::{Known, Text, WrittenHeader};
use crate::edd::source::Span;

/// Stands for `\|` in a label while its languages are told apart.
const BAR: char = '\u{FFFF}';

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Plain(char),
    /// `\|`, which marks no language.
    Bar,
    /// A line break in the source.
    Break,
}

impl Piece {
    fn character(self) -> char {
        match self {
            Self::Plain(c) => c,
            Self::Bar => '|',
            Self::Break => ' ',
        }
    }
}

/// The characters of neighbouring literals, each with where it stands. `None` for anything else.
fn characters(tokens: Tokens<'_>) -> Option<impl Iterator<Item = (Piece, Span)>> {
    let is_joint = |at: usize| at > 0 && at + 1 < tokens.all.len() && tokens.text(at) == "+";
    let mut places = 0..tokens.all.len();
    if tokens.is_empty() || !places.all(|at| tokens.all[at].kind == Kind::String || is_joint(at)) {
        return None;
    }
    Some(tokens.all.iter().filter(|token| token.kind == Kind::String).flat_map(move |token| {
        let mut inside = tokens.sources.text(token.text).chars();
        inside.next();
        let end = token.text.range().end - inside.next_back().map_or(0, char::len_utf8);
        std::iter::from_fn(move || {
            let start = end - inside.as_str().len();
            let c = next_character(&mut inside)?;
            let own = Span::new(start..end - inside.as_str().len());
            Some((c, if token.origin == token.text { own } else { token.origin }))
        })
    }))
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
fn on_one_line(tokens: Tokens, bar: char) -> Option<String> {
    let (mut text, mut follows_break) = (String::new(), false);
    for (piece, _) in characters(tokens)? {
        if follows_break && matches!(piece.character(), ' ' | '\t') {
            continue;
        }
        follows_break = piece == Piece::Break;
        if follows_break {
            text.truncate(text.trim_end_matches([' ', '\t']).len());
        }
        text.push(if piece == Piece::Bar { bar } else { piece.character() });
    }
    Some(text)
}

/// A string in which `|` means nothing.
pub(super) fn plain(tokens: Tokens) -> Option<String> {
    on_one_line(tokens, '|')
}

/// A label or the like. An entry of a dictionary shows as its name.
pub(super) fn text(tokens: Tokens) -> Option<Text> {
    let whole = match (tokens.all.len(), tokens.text(0), tokens.word(1)) {
        (3, "[", Some("blank")) => String::new(),
        (3, "[", Some(_)) => tokens.spelled(),
        _ => on_one_line(tokens, BAR)?,
    };
    // Beyond any real list of languages, so that looking one up stays cheap.
    const MAX_LANGUAGES: usize = 64;
    let marks = regex!(r"\|([a-z]{2}(?: [A-Za-z]{2})?)\|");
    let codes = marks.find_iter(&whole).map(|mark| mark.as_str().trim_matches('|'));
    let mut versions: Vec<(String, String)> = Vec::new();
    for (code, part) in [""].into_iter().chain(codes).zip(marks.split(&whole)) {
        let (part, has_room) = (part.replace(BAR, "|"), versions.len() < MAX_LANGUAGES);
        match versions.iter_mut().find(|(known, _)| known == code) {
            Some((_, text)) => *text += &part,
            None if has_room && !part.is_empty() => versions.push((code.to_owned(), part)),
            None => {}
        }
    }
    Some(Text(versions.into()))
}

pub(super) fn header(tokens: Tokens, name: Span) -> Known<WrittenHeader> {
    let span = tokens.span_or(name);
    let Some(characters) = characters(tokens) else {
        return Err(match tokens.all.first().map(|first| first.kind) {
            _ if tokens.is_conditional() => Problem::beyond_us(span, "a conditional HEADER"),
            Some(Kind::Word) => Problem::beyond_us(span, "a HEADER that refers to another item"),
            _ => Problem::error(span, "a HEADER is one string; write each quote inside it as \\\""),
        });
    };
    // The parser refuses what is longer, so the rest need not be decoded.
    let written: Vec<_> = characters.take(2 * crate::profile::MAX_HEADER_BYTES).collect();
    let is_cut = written.len() == 2 * crate::profile::MAX_HEADER_BYTES;
    let joined = if is_cut { written } else { without_breaks(&written)? };
    let text: String = joined.iter().map(|(piece, _)| piece.character()).collect();
    let parsed = text.parse().map_err(|error: crate::profile::ParseError| {
        let at = error.column().and_then(|column| joined.get(column - 1).or(joined.last()));
        Problem::error(at.map_or(span, |(_, span)| *span), error.message().to_owned())
    })?;
    Ok(WrittenHeader { text, parsed, span })
}

/// A break stands for a space between pairs, and for nothing beside a delimiter. Within a name it
/// could be either.
fn without_breaks(mut rest: &[(Piece, Span)]) -> Known<Vec<(Piece, Span)>> {
    let is_blank = |(c, _): &(Piece, Span)| matches!(c.character(), ' ' | '\t');
    let is_delimiter = |next: Option<&(Piece, Span)>| {
        next.is_none_or(|(c, _)| "\"'/.<>:;=,".contains(c.character()))
    };
    let mut joined = Vec::with_capacity(rest.len());
    while let Some(at) = rest.iter().position(|(c, _)| *c == Piece::Break) {
        let span = rest[at].1;
        joined
            .extend(&rest[..rest[..at].iter().rposition(|c| !is_blank(c)).map_or(0, |at| at + 1)]);
        rest = &rest[at + rest[at..].iter().take_while(|c| is_blank(c)).count()..];
        let next: String = rest.iter().take(24).map(|(c, _)| c.character()).collect();
        if crate::profile::starts_with_known_key(&next) {
            joined.push((Piece::Plain(' '), span));
        } else if !is_delimiter(joined.last()) && !is_delimiter(rest.first()) {
            let message =
                "a line break splits a name, and may or may not stand for a space; join the lines";
            return Err(Problem::error(span, message));
        }
    }
    joined.extend(rest);
    Ok(joined)
}
