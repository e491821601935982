//! What `#define` says.

use std::cell::Cell;
use std::collections::HashMap;

use crate::edd::Problem;
use crate::edd::lexer::{Kind, Token};
use crate::edd::source::Sources;

pub(super) struct Definition {
    /// `None` for a macro without brackets.
    pub parameters: Option<usize>,
    /// The last parameter takes all further arguments.
    pub is_variadic: bool,
    pub body: Vec<Part>,
    /// It is being expanded, and so is not expanded again.
    pub is_open: Cell<bool>,
}

pub(super) struct Part {
    pub token: Token,
    pub role: Role,
    /// `##` joins it to the part before.
    pub is_pasted: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Plain,
    Argument(usize),
    /// After `#`.
    Quoted(usize),
}

impl Definition {
    /// `rest` is what follows the macro's name.
    pub fn parse(sources: &Sources, mut rest: &[Token]) -> Result<Self, Problem> {
        let text = |token: &Token| sources.text(token.text);
        let (mut names, mut parameters, mut is_variadic) = (HashMap::new(), None, false);
        if let Some(open) = rest.first().filter(|open| text(open) == "(" && !open.follows_blank) {
            let malformed =
                || Problem::error(open.origin, "write the macro's parameters like (first, second)");
            let close = rest.iter().position(|token| text(token) == ")").ok_or_else(malformed)?;
            for parameter in rest[1..close].split(|token| text(token) == ",").filter(|_| close > 1)
            {
                let name = match parameter {
                    _ if is_variadic => return Err(malformed()),
                    [name] if name.kind == Kind::Word => text(name),
                    [dots] if text(dots) == "..." => "__VA_ARGS__",
                    _ => return Err(malformed()),
                };
                is_variadic = name == "__VA_ARGS__";
                if names.insert(name, names.len()).is_some() {
                    return Err(malformed());
                }
            }
            (parameters, rest) = (Some(names.len()), &rest[close + 1..]);
        }
        let (mut body, mut is_pasted) = (Vec::new(), false);
        while let Some(token) = rest.split_off_first() {
            let place = |token: &Token| names.get(text(token)).copied();
            let role = match text(token) {
                "##" if body.is_empty() || rest.is_empty() => {
                    return Err(Problem::error(token.origin, "## needs a token on each side"));
                }
                "##" => {
                    is_pasted = true;
                    continue;
                }
                "#" if parameters.is_some() => match rest.split_off_first().and_then(place) {
                    Some(place) => Role::Quoted(place),
                    None => {
                        return Err(Problem::error(token.origin, "# needs a parameter after it"));
                    }
                },
                _ => place(token).map_or(Role::Plain, Role::Argument),
            };
            body.push(Part { token: *token, role, is_pasted: std::mem::take(&mut is_pasted) });
        }
        Ok(Self { parameters, is_variadic, body, is_open: Cell::new(false) })
    }
}
