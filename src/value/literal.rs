//! Values as people read and type them: `2.5`, `[1, 2]`, `{Low: 0, High: 10}`.

use std::fmt::{self, Write};

use chrono::SecondsFormat;

use super::{Kind, MAX_NESTING, Value};
use crate::failure::{Failure, fail, failure};

const DELIMITERS: [char; 6] = [',', '[', ']', '{', '}', '"'];

/// Text stands bare at the top, and in quotes inside an array or a structure.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Text(text) => f.write_str(text),
            other => write_inner(other, f),
        }
    }
}

fn write_inner(kind: &Kind, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match kind {
        Kind::Text(text) => write!(f, "{}", serde_json::Value::from(text.as_str())),
        Kind::Bytes(bytes) => write_hex(bytes, f),
        Kind::Time(time) => f.write_str(&time.to_rfc3339_opts(SecondsFormat::AutoSi, true)),
        Kind::Milliseconds(ms) => write!(f, "{ms}ms"),
        Kind::Array(array) => write_rows(&array.elements, &array.dimensions, f),
        Kind::Structure(structure) => {
            f.write_char('{')?;
            for (at, (name, value)) in structure.fields.iter().enumerate() {
                f.write_str(if at == 0 { "" } else { ", " })?;
                match name.contains(DELIMITERS) || name.contains([':', '=']) || name.trim() != name
                {
                    true => write!(f, "{}: ", serde_json::Value::from(name.as_str())),
                    false => write!(f, "{name}: "),
                }?;
                write_inner(&value.kind, f)?;
            }
            f.write_char('}')
        }
        Kind::Opaque(opaque) => {
            write!(f, "{} ", opaque.encoding_id).and_then(|()| write_hex(&opaque.body, f))
        }
        plain => f.write_str(&plain.described()),
    }
}

fn write_hex(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str("0x")?;
    bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
}

fn write_rows(elements: &[Value], dimensions: &[u32], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let inner = dimensions.get(1..).filter(|inner| (1..MAX_NESTING).contains(&inner.len()));
    f.write_char('[')?;
    for (at, row) in elements.chunks(inner.map_or(1, super::element_count).max(1)).enumerate() {
        f.write_str(if at == 0 { "" } else { ", " })?;
        match inner {
            Some(inner) => write_rows(row, inner, f)?,
            None => write_inner(&row[0].kind, f)?,
        }
    }
    f.write_char(']')
}

impl Value {
    /// An array or a structure. Each single value in it stays text, to be read as the node's type.
    pub fn parse_composite(text: &str) -> Result<Self, Failure> {
        let mut parser = Parser(text);
        let value = parser.value(0)?;
        if parser.0.trim().is_empty() { Ok(value) } else { Err(malformed("text follows its end")) }
    }
}

fn malformed(cause: &str) -> Failure {
    failure!(
        BadSyntaxError,
        "the value is malformed: {cause}; write it like [1, 2] or {{Low: 0, High: 10}}"
    )
}

struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn eat(&mut self, c: char) -> bool {
        self.0.trim_start().strip_prefix(c).map(|rest| self.0 = rest).is_some()
    }

    fn list<T>(
        &mut self,
        close: char,
        mut part: impl FnMut(&mut Self) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        let mut parts = Vec::new();
        while !self.eat(close) {
            if !parts.is_empty() && !self.eat(',') {
                return Err(malformed(&format!("a comma or {close} is missing")));
            }
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn value(&mut self, depth: usize) -> Result<Value, Failure> {
        if depth > MAX_NESTING {
            fail!(
                BadEncodingLimitsExceeded,
                "the value passes the limit value_nesting of {MAX_NESTING}"
            );
        }
        let kind = if self.eat('[') {
            matrix(self.list(']', |this| this.value(depth + 1))?)
        } else if self.eat('{') {
            Kind::structure(
                "",
                self.list('}', |this| {
                    let name = this.text(&[':', '='])?;
                    match this.eat(':') || this.eat('=') {
                        true => Ok((name, this.value(depth + 1)?)),
                        false => Err(malformed("a field has no colon")),
                    }
                })?,
            )
        } else {
            let is_bare = !self.0.trim_start().starts_with('"');
            let text = self.text(&[])?;
            if is_bare && text == "null" { Kind::Null } else { Kind::Text(text) }
        };
        Ok(kind.into())
    }

    /// In quotes as in JSON, or else up to a delimiter or one of `ends`.
    fn text(&mut self, ends: &[char]) -> Result<String, Failure> {
        let rest = self.0.trim_start();
        if rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            let text = strings
                .next()
                .and_then(Result::ok)
                .ok_or_else(|| malformed("a quote is not closed"))?;
            self.0 = &rest[strings.byte_offset()..];
            return Ok(text);
        }
        let bare;
        (bare, self.0) = rest.split_at(
            rest.find(|c| DELIMITERS.contains(&c) || ends.contains(&c)).unwrap_or(rest.len()),
        );
        Some(bare.trim_end().to_owned())
            .filter(|bare| !bare.is_empty())
            .ok_or_else(|| malformed("a part is empty"))
    }
}

/// Rows of one shape make a matrix.
fn matrix(rows: Vec<Value>) -> Kind {
    let lengths = |row: &Value| match &row.kind {
        Kind::Array(array) if array.dimensions.is_empty() => {
            Some(vec![array.elements.len() as u32])
        }
        Kind::Array(array) => Some(array.dimensions.clone()),
        _ => None,
    };
    let inner = rows
        .first()
        .and_then(lengths)
        .filter(|first| rows.iter().all(|row| lengths(row).as_ref() == Some(first)));
    let Some(inner) = inner else { return Kind::array(rows, Vec::new()) };
    let dimensions = [vec![rows.len() as u32], inner].concat();
    let elements = rows.into_iter().flat_map(|row| {
        if let Kind::Array(array) = row.kind { array.elements } else { Vec::new() }
    });
    Kind::array(elements.collect(), dimensions)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_shown_can_be_typed_again() {
        for text in
            [r#"[["1", "2"], ["3", "4"]]"#, "[]", r#"{A: "x, \"y\"", "B:C": [null], D: {}}"#]
        {
            assert_eq!(Value::parse_composite(text).unwrap().to_string(), text);
        }
        let bare = Value::parse_composite(" { Low=-1.5,When : 2024-02-29T12:30:00Z } ").unwrap();
        assert_eq!(bare.to_string(), r#"{Low: "-1.5", When: "2024-02-29T12:30:00Z"}"#);
    }

    #[test]
    fn a_malformed_composite_is_refused() {
        for text in ["[1, 2", "[1,, 2]", "[1,]", "{Low 0}", "[1] 2", "[\"a]", &"[".repeat(100_000)]
        {
            assert!(Value::parse_composite(text).is_err(), "{text}");
        }
    }
}
