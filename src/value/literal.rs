//! The syntax of arrays and structures as people type them: `[1, 2]`, `{Low: 0, High: 10}`.

use regex::regex;

use super::{Builtin, MAX_NESTING, builtin_named};
use crate::failure::{Failure, fail, failure};

pub(super) const DELIMITERS: [char; 6] = [',', '[', ']', '{', '}', '"'];

/// What was typed, before any type gives it a meaning.
#[derive(Debug, PartialEq)]
pub(super) enum Literal {
    Null,
    Bare(String),
    /// `"text"`, or `"text"@de`.
    Quoted {
        text: String,
        locale: String,
    },
    /// `Float(1.5)`
    Typed(Builtin, Box<Literal>),
    /// The elements, and the dimensions of a matrix.
    Array(Vec<Literal>, Vec<u32>),
    /// The name of its type, which may be empty, and the fields.
    Structure(String, Vec<(String, Literal)>),
}

impl Literal {
    pub fn parse(text: &str) -> Result<Self, Failure> {
        let mut parser = Parser { rest: text, has_tight_comma: false, has_spaced_comma: false };
        let literal = parser.value(0, &[])?;
        if !parser.rest.trim().is_empty() {
            return Err(malformed("text follows its end"));
        }
        if parser.has_tight_comma && parser.has_spaced_comma {
            fail!(
                BadSyntaxError,
                "commas are used both ways, with a space and between digits, so some may be \
                 decimal commas; write decimals with '.', and space all commas alike"
            );
        }
        Ok(literal)
    }

    fn is_numeral(&self) -> bool {
        matches!(self, Self::Bare(text) if is_numeral(text))
    }
}

fn is_numeral(text: &str) -> bool {
    regex!(r"^[+\-\u{2212}]?[0-9][0-9.]*([eE][+-]?[0-9]+)?$").is_match(text)
}

fn malformed(cause: &str) -> Failure {
    failure!(
        BadSyntaxError,
        "the value is malformed: {cause}; write it like [1, 2.5] or {{Low: 0, High: 2.5}}"
    )
}

struct Parser<'a> {
    rest: &'a str,
    /// Somewhere, only a comma stands between the digits of two elements.
    has_tight_comma: bool,
    /// Somewhere, a comma after a single value has white space beside it.
    has_spaced_comma: bool,
}

impl Parser<'_> {
    fn eat(&mut self, c: char) -> bool {
        self.rest.trim_start().strip_prefix(c).map(|rest| self.rest = rest).is_some()
    }

    fn comma(&mut self, close: char) -> Result<(), Failure> {
        if self.eat(',') {
            Ok(())
        } else {
            Err(malformed(&format!("a comma or {close} is missing")))
        }
    }

    fn array(&mut self, depth: usize) -> Result<Literal, Failure> {
        let mut elements: Vec<Literal> = Vec::new();
        while !self.eat(']') {
            let Some(before) = elements.last() else {
                elements.push(self.value(depth + 1, &[])?);
                continue;
            };
            let is_tight = regex!("^,[0-9]").is_match(self.rest);
            let is_spaced = regex!(r"^(\s|,\s)").is_match(self.rest);
            self.comma(']')?;
            let element = self.value(depth + 1, &[])?;
            self.has_tight_comma |= is_tight && before.is_numeral() && element.is_numeral();
            // A space between the rows of a matrix says nothing about the commas within them.
            self.has_spaced_comma |=
                is_spaced && !matches!(before, Literal::Array(..) | Literal::Structure(..));
            elements.push(element);
        }
        Ok(matrix(elements))
    }

    fn structure(&mut self, type_name: String, depth: usize) -> Result<Literal, Failure> {
        let mut fields = Vec::new();
        while !self.eat('}') {
            if !fields.is_empty() {
                self.comma('}')?;
            }
            let name = self.text(&[':', '='])?;
            if !self.eat(':') && !self.eat('=') {
                return Err(malformed(match is_numeral(&name) {
                    true => "commas are used both ways, between fields and within a number",
                    false => "a field has no colon",
                }));
            }
            fields.push((name, self.value(depth + 1, &[])?));
        }
        Ok(Literal::Structure(type_name, fields))
    }

    fn value(&mut self, depth: usize, ends: &[char]) -> Result<Literal, Failure> {
        // Each level may have its type around it.
        if depth > 2 * MAX_NESTING {
            fail!(
                BadEncodingLimitsExceeded,
                "the value passes the limit value_nesting of {MAX_NESTING}"
            );
        }
        if self.eat('[') {
            return self.array(depth + 1);
        }
        if self.eat('{') {
            return self.structure(String::new(), depth + 1);
        }
        if let Some(builtin) = self.type_name() {
            let inner = self.value(depth + 1, &[')'])?;
            return match self.eat(')') {
                true => Ok(Literal::Typed(builtin, Box::new(inner))),
                false => Err(malformed(&format!("{builtin}( is not closed"))),
            };
        }
        let is_bare = !self.rest.trim_start().starts_with('"');
        let text = self.text(ends)?;
        Ok(match is_bare {
            _ if self.rest.trim_start().starts_with('{') && self.eat('{') => {
                self.structure(text, depth + 1)?
            }
            true if text == "null" => Literal::Null,
            true => Literal::Bare(text),
            false if self.eat('@') => Literal::Quoted { text, locale: self.text(ends)? },
            false => Literal::Quoted { text, locale: String::new() },
        })
    }

    /// Takes `Float(`.
    fn type_name(&mut self) -> Option<Builtin> {
        let found = regex!(r"^\s*([A-Z][A-Za-z0-9]+)\(").captures(self.rest)?;
        let builtin = builtin_named(&found[1])?;
        self.rest = &self.rest[found[0].len()..];
        Some(builtin)
    }

    /// In quotes as in JSON, or else up to a delimiter or one of `ends`. White space after it stays.
    fn text(&mut self, ends: &[char]) -> Result<String, Failure> {
        let rest = self.rest.trim_start();
        if rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            let text = strings
                .next()
                .and_then(Result::ok)
                .ok_or_else(|| malformed("a quote is not closed"))?;
            self.rest = &rest[strings.byte_offset()..];
            return Ok(text);
        }
        let end = rest.find(|c| DELIMITERS.contains(&c) || ends.contains(&c));
        let bare = rest[..end.unwrap_or(rest.len())].trim_end();
        self.rest = &rest[bare.len()..];
        if bare.is_empty() { Err(malformed("a part is empty")) } else { Ok(bare.to_owned()) }
    }
}

/// Rows of one shape make a matrix.
fn matrix(rows: Vec<Literal>) -> Literal {
    let lengths = |row: &Literal| match row {
        Literal::Array(elements, dimensions) if dimensions.is_empty() => {
            Some(vec![elements.len() as u32])
        }
        Literal::Array(_, dimensions) => Some(dimensions.clone()),
        _ => None,
    };
    let inner = rows
        .first()
        .and_then(lengths)
        .filter(|first| rows.iter().all(|row| lengths(row).as_ref() == Some(first)));
    let Some(inner) = inner else { return Literal::Array(rows, Vec::new()) };
    let dimensions = [vec![rows.len() as u32], inner].concat();
    let elements = rows
        .into_iter()
        .flat_map(|row| if let Literal::Array(elements, _) = row { elements } else { Vec::new() });
    Literal::Array(elements.collect(), dimensions)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_malformed_composite_is_refused() {
        let (deep, typed) = ("[".repeat(100_000), "Variant(".repeat(100_000));
        for text in
            ["[1, 2", "[1,, 2]", "[1,]", "{Low 0}", "[1] 2", "[\"a]", "[Float(1]", &deep, &typed]
        {
            assert!(Literal::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn commas_that_are_used_both_ways_are_refused() {
        for text in [
            "[1,5, 2,5]",
            "[1,5 ,2,5]",
            "[1, -2,5]",
            "[1,5,\u{A0}2]",
            "[1.000,5, 2]",
            "[1,000.5, 2]",
            "[1,5e3, NaN]",
            "[[1,5, 2,5], [3,5, 4,5]]",
            "[[1,5], [2, 5]]",
            "{Low: 1,5, High: 8}",
            "{Low: 1, High: 8,5}",
            "{Steps: [1,5, 2,5]}",
        ] {
            assert!(Literal::parse(text).unwrap_err().message.contains("both ways"), "{text}");
        }
        for text in [
            "[1,5,2]",
            "[ 1,5,2 ]",
            "[1, 5, 2]",
            "[[1,2], [3,4]]",
            "{A: [1,2], B: 3}",
            "[{A: 1,B: 2}, {A: 3,B: 4}]",
            r#"["1,5", "2,5"]"#,
        ] {
            assert!(Literal::parse(text).is_ok(), "{text}");
        }
    }
}
