//! What `#define` says.

use foldhash::{HashMap, HashMapExt};
use std::cell::Cell;

use crate::lexer::{Kind, Token};
use crate::problem::Problem;
use crate::source::Sources;

pub(crate) struct Definition {
    /// `None` for a macro without brackets.
    pub parameters: Option<usize>,
    /// The last parameter takes all further arguments.
    pub is_variadic: bool,
    pub body: Vec<Part>,
    /// It is being expanded, and so is not expanded again.
    pub is_open: Cell<bool>,
    /// A use with too few arguments was reported.
    pub was_short: Cell<bool>,
}

pub(crate) struct Part {
    pub token: Token,
    pub role: Role,
    /// `##` joins it to the part before.
    pub is_pasted: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Plain,
    Argument(usize),
    /// After `#`.
    Quoted(usize),
}

fn is_pasted_name(body: &[Part]) -> bool {
    body.last().is_some_and(|part| part.is_pasted)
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
                // Vendors' files join names with one #, as in `TEXT_#n#_A`.
                "#" if parameters.is_some()
                    && !token.follows_blank
                    && body.last().is_some_and(|left: &Part| left.token.kind == Kind::Word)
                    && rest
                        .first()
                        .is_some_and(|right| !right.follows_blank && right.kind == Kind::Word)
                    && (is_pasted_name(&body)
                        || rest.first().and_then(place).is_none()
                        || body.last().is_some_and(|left| text(&left.token).ends_with('_'))
                        || rest
                            .get(1)
                            .is_some_and(|next| text(next) == "#" && !next.follows_blank)) =>
                {
                    is_pasted = true;
                    continue;
                }
                "#" if let Some(place) = rest.first().and_then(place) => {
                    rest = &rest[1..];
                    Role::Quoted(place)
                }
                _ => place(token).map_or(Role::Plain, Role::Argument),
            };
            body.push(Part { token: *token, role, is_pasted: std::mem::take(&mut is_pasted) });
        }
        Ok(Self {
            parameters,
            is_variadic,
            body,
            is_open: Cell::new(false),
            was_short: Cell::new(false),
        })
    }
}
