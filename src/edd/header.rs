//! A HEADER's literal, with the line breaks of pasted text.

use fdi_opcua_eddl::{Piece, Problem, Span};

use super::model::{Known, WrittenHeader};

pub(super) fn parse(
    characters: impl Iterator<Item = (Piece, Span)>,
    span: Span,
) -> Known<WrittenHeader> {
    // The parser refuses what is longer, so the rest need not be decoded.
    let mut written = Vec::with_capacity(128);
    written.extend(characters.take(2 * crate::profile::MAX_HEADER_BYTES));
    let is_cut = written.len() == 2 * crate::profile::MAX_HEADER_BYTES;
    let has_breaks = !is_cut && written.iter().any(|(piece, _)| *piece == Piece::Break);
    let joined = if has_breaks { without_breaks(&written)? } else { written };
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
