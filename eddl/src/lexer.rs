//! From text to the tokens of C, which EDDL shares.

use logos::{Lexer, Logos};
use regex::regex;

use super::source::{Sources, Span};

#[derive(Logos, Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    #[regex(r"[A-Za-z_$][A-Za-z0-9_$]*")]
    Word,
    #[regex(r"\.?[0-9]([eE][+-]|[0-9A-Za-z_.])*")]
    Number,
    #[regex("[\"“”„]", string)]
    String,
    #[regex(r"'([^'\\\n]|\\[^\n][0-9A-Fa-f]{0,2})'")]
    Character,
    #[regex(r"##|<<|>>|<=|>=|==|!=|&&|\|\||\.\.\.")]
    #[regex(r"[^\n]", priority = 0)]
    Sign,
    /// With the invisible marks that pasted text brings, and a backslash that joins two lines.
    #[regex(r"([\s&&[^\n]]|[\u{FEFF}\u{200B}]|\\[ \t]*\n)+", priority = 1)]
    #[token("//", line_comment)]
    #[token("/*", block_comment)]
    Blank,
    #[token("\n")]
    LineEnd,
    /// A string or a comment.
    Unclosed,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Token {
    pub kind: Kind,
    pub text: Span,
    /// Where a reader finds it: for a token from a macro's body, where the macro is used.
    pub origin: Span,
    pub starts_line: bool,
    pub follows_blank: bool,
    /// A macro's name that was met inside that macro, and so stays a name.
    pub is_final: bool,
}

pub(crate) fn is_typographic_quote(c: char) -> bool {
    matches!(c, '“' | '”' | '„')
}

/// A string may run over lines, but not into a directive or a brace on a line of its own: there
/// its closing quote is missing.
fn string(lexer: &mut Lexer<Kind>) -> bool {
    let (rest, is_straight) = (lexer.remainder(), lexer.slice() == "\"");
    let structure = regex!(r"^[ \t]*([{}][ \t]*(\n|$)|#[ \t]*(if|el|endif|define|undef|include))");
    let (mut chars, mut follows_pasted_quote) = (rest.char_indices(), false);
    let (length, is_closed) = loop {
        match chars.next() {
            Some((_, '\\')) => {
                follows_pasted_quote = chars.next().is_some_and(|(_, c)| is_typographic_quote(c));
            }
            Some((at, '\n')) if structure.is_match(&rest[at + 1..]) => break (at, false),
            Some((at, c))
                if c == '"'
                    || (is_typographic_quote(c) && (!is_straight || follows_pasted_quote)) =>
            {
                break (at + c.len_utf8(), true);
            }
            Some(_) => follows_pasted_quote = false,
            None => break (rest.len(), false),
        }
    };
    lexer.bump(length);
    is_closed
}

fn line_comment(lexer: &mut Lexer<Kind>) {
    let rest = lexer.remainder();
    let mut ends = rest.match_indices('\n').map(|(at, _)| at);
    lexer.bump(ends.find(|at| !rest[..*at].ends_with('\\')).unwrap_or(rest.len()));
}

fn block_comment(lexer: &mut Lexer<Kind>) -> bool {
    let end = lexer.remainder().find("*/");
    lexer.bump(end.map_or(lexer.remainder().len(), |at| at + 2));
    end.is_some()
}

pub(crate) fn tokens(sources: &Sources, span: Span) -> Vec<Token> {
    // Enough for usual text, since growing copies everything.
    let mut tokens = Vec::with_capacity(span.range().len() / 4);
    let (mut starts_line, mut follows_blank) = (true, false);
    for (kind, range) in Kind::lexer(sources.text(span)).spanned() {
        match kind.unwrap_or(Kind::Unclosed) {
            Kind::Blank => follows_blank = true,
            Kind::LineEnd => (starts_line, follows_blank) = (true, true),
            kind => {
                let start = span.start as usize;
                let text = Span::new(start + range.start..start + range.end);
                let is_final = false;
                tokens.push(Token {
                    kind,
                    text,
                    origin: text,
                    starts_line,
                    follows_blank,
                    is_final,
                });
                (starts_line, follows_blank) = (false, false);
            }
        }
    }
    tokens
}
