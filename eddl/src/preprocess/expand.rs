//! Macro expansion, with a bound on its work.

use foldhash::{HashMap, HashMapExt};
use std::rc::Rc;

use super::definition::{Definition, Role};
use crate::lexer::{self, Kind, Token};
use crate::problem::Problem;
use crate::source::MAX_BYTES;
use crate::source::{Sources, Span};
use crate::wording::brief;

/// How deep uses may stand in each other's arguments.
const MAX_NESTING: usize = 64;
/// What one use may make, counting the steps on the way. Far below the limit on the whole, so
/// that a macro that explodes is refused at once.
const MAX_USE_BYTES: usize = 4 * 1024 * 1024;

pub(super) fn too_large(span: Span) -> Problem {
    let message = format!(
        "the EDD passes the limit of {} MiB with its includes and macros expanded; look for one \
         that repeats itself",
        MAX_BYTES >> 20
    );
    Problem::error(span, message)
}

pub(crate) struct Macros<'a> {
    pub sources: &'a mut Sources,
    defined: HashMap<Box<str>, Rc<Definition>>,
    pub warnings: Vec<Problem>,
    made_bytes: usize,
    /// The use in the file that is being expanded, and `made_bytes` when it began.
    outermost: (Span, usize),
}

/// What is still to be scanned: the results of macros, innermost last, and then the text.
struct Input<'t> {
    results: Vec<(Rc<Definition>, std::vec::IntoIter<Token>)>,
    text: &'t [Token],
}

impl Input<'_> {
    fn peek(&mut self) -> Option<Token> {
        while let Some((definition, rest)) = self.results.last() {
            if let Some(token) = rest.as_slice().first() {
                return Some(*token);
            }
            definition.is_open.set(false);
            self.results.pop();
        }
        self.text.first().copied()
    }

    fn next(&mut self) -> Option<Token> {
        self.peek()?;
        match self.results.last_mut() {
            Some((_, rest)) => rest.next(),
            None => self.text.split_off_first().copied(),
        }
    }
}

impl<'a> Macros<'a> {
    pub fn new(sources: &'a mut Sources) -> Self {
        Self {
            sources,
            defined: HashMap::new(),
            warnings: Vec::new(),
            made_bytes: 0,
            outermost: Default::default(),
        }
    }

    fn text(&self, token: &Token) -> &str {
        self.sources.text(token.text)
    }

    /// `tokens` start with the macro's name.
    pub fn define(&mut self, span: Span, tokens: &[Token]) -> Result<(), Problem> {
        let Some(name) = tokens.first().filter(|name| name.kind == Kind::Word) else {
            return Err(Problem::error(span, "a macro needs a name of letters, digits and _"));
        };
        let definition = Definition::parse(self.sources, &tokens[1..])?;
        self.defined.insert(self.text(name).into(), Rc::new(definition));
        Ok(())
    }

    pub fn undefine(&mut self, name: &Token) {
        self.defined.remove(self.sources.text(name.text));
    }

    pub fn is_defined(&self, name: &Token) -> bool {
        self.defined.contains_key(self.text(name))
    }

    /// The tokens as text, with one space where there was any.
    pub fn spelled(&self, tokens: &[Token]) -> String {
        let parts =
            tokens.iter().flat_map(|t| [if t.follows_blank { " " } else { "" }, self.text(t)]);
        parts.skip(1).collect()
    }

    pub fn expand(&mut self, text: &[Token], out: &mut Vec<Token>) -> Result<(), Problem> {
        // With room for what macros add, since growing copies everything.
        out.reserve(2 * text.len());
        self.scan(text, out, 0)
    }

    /// The macro that the token names, unless that is being expanded.
    fn named_by(&self, token: &mut Token) -> Option<Rc<Definition>> {
        if token.kind != Kind::Word || token.is_final {
            return None;
        }
        let definition = self.defined.get(self.text(token))?;
        token.is_final = definition.is_open.get();
        (!token.is_final).then(|| definition.clone())
    }

    fn scan(&mut self, text: &[Token], out: &mut Vec<Token>, depth: usize) -> Result<(), Problem> {
        let mut input = Input { results: Vec::new(), text };
        while let Some(mut token) = input.next() {
            let is_outermost = depth == 0 && input.results.is_empty();
            let used = self.named_by(&mut token).filter(|definition| {
                definition.parameters.is_none()
                    || input.peek().is_some_and(|t| self.text(&t) == "(")
            });
            let Some(definition) = used else {
                out.push(token);
                continue;
            };
            if is_outermost {
                self.outermost = (token.origin, self.made_bytes);
            }
            if depth == MAX_NESTING {
                let message = format!("macros nest more than {MAX_NESTING} deep here; use fewer");
                return Err(Problem::error(self.outermost.0, message));
            }
            let arguments = self.arguments(&token, &definition, &mut input)?;
            let result = self.substitute(&token, &definition, &arguments, depth)?;
            definition.is_open.set(true);
            input.results.push((definition, result.into_iter()));
        }
        Ok(())
    }

    fn count(&mut self, tokens: &[Token]) -> Result<(), Problem> {
        self.made_bytes += 1 + tokens.iter().map(|token| token.text.range().len()).sum::<usize>();
        let (span, before) = self.outermost;
        if self.made_bytes - before > MAX_USE_BYTES {
            let (name, limit) = (brief(self.sources.text(span)), MAX_USE_BYTES >> 20);
            let message = format!(
                "the macro {name} expands past the limit of {limit} MiB for one use; look for \
                 macros that multiply each other"
            );
            return Err(Problem::error(span, message));
        }
        if self.made_bytes > MAX_BYTES { Err(too_large(span)) } else { Ok(()) }
    }

    fn arguments(
        &mut self,
        name: &Token,
        definition: &Definition,
        input: &mut Input,
    ) -> Result<Vec<Vec<Token>>, Problem> {
        let Some(wanted) = definition.parameters else { return Ok(Vec::new()) };
        let (mut arguments, mut current, mut brackets) = (Vec::new(), Vec::new(), 0_usize);
        input.next();
        loop {
            let Some(mut token) = input.next() else {
                return Err(Problem::error(name.origin, "the macro's ( is never closed; add )"));
            };
            self.named_by(&mut token);
            let takes_all = definition.is_variadic && arguments.len() + 1 == wanted;
            match self.text(&token) {
                ")" if brackets == 0 => break,
                "," if brackets == 0 && !takes_all => {
                    arguments.push(std::mem::take(&mut current));
                    continue;
                }
                "(" => brackets += 1,
                ")" => brackets -= 1,
                _ => {}
            }
            current.push(token);
        }
        if wanted > 0 || !current.is_empty() || !arguments.is_empty() {
            arguments.push(current);
        }
        if definition.is_variadic && arguments.len() + 1 == wanted {
            arguments.push(Vec::new());
        }
        if arguments.len() != wanted {
            let (macro_name, given) = (brief(self.text(name)), arguments.len());
            let message = format!("the macro {macro_name} takes {wanted} arguments, not {given}");
            if given > wanted {
                return Err(Problem::error(name.origin, message + "; remove the others"));
            }
            // The preprocessors of Windows take this, and vendors' files rely on it.
            if !definition.was_short.replace(true) {
                let message = message + "; the missing ones are taken as empty, so add them";
                self.warnings.push(Problem::warning(name.origin, message));
            }
            self.made_bytes += wanted;
            arguments.resize(wanted, Vec::new());
        }
        Ok(arguments)
    }

    fn substitute(
        &mut self,
        name: &Token,
        definition: &Definition,
        arguments: &[Vec<Token>],
        depth: usize,
    ) -> Result<Vec<Token>, Problem> {
        let (mut result, mut made) = (Vec::new(), Vec::new());
        // An empty argument leaves nothing to paste to.
        let mut has_left = false;
        self.count(&[])?;
        for (at, part) in definition.body.iter().enumerate() {
            let own = Token { origin: name.origin, ..part.token };
            let is_raw = part.is_pasted || definition.body.get(at + 1).is_some_and(|p| p.is_pasted);
            match part.role {
                Role::Plain => made.push(own),
                Role::Quoted(place) => made.push(self.quoted(&arguments[place], own)),
                Role::Argument(place) if is_raw => made.extend(&arguments[place]),
                Role::Argument(place) => {
                    self.count(&arguments[place])?;
                    self.scan(&arguments[place], &mut made, depth + 1)?;
                }
            }
            self.count(&made)?;
            let has_right = !made.is_empty();
            if let Some(first) = made.first_mut() {
                first.follows_blank = if at == 0 { name.follows_blank } else { own.follows_blank };
            }
            if let Some(left) = result.pop_if(|_| part.is_pasted && has_left && has_right) {
                result.extend(self.pasted(left, made.remove(0))?);
            }
            has_left = has_right || (has_left && part.is_pasted);
            result.append(&mut made);
        }
        Ok(result)
    }

    fn quoted(&mut self, argument: &[Token], own: Token) -> Token {
        let mut text = String::from('"');
        for c in self.spelled(argument).chars() {
            text.extend((c == '"' || c == '\\').then_some('\\').into_iter().chain([c]));
        }
        Token { kind: Kind::String, text: self.sources.add(&(text + "\"")), ..own }
    }

    /// Two that make no single token stay two, as in the preprocessors of Windows.
    fn pasted(&mut self, left: Token, right: Token) -> Result<Vec<Token>, Problem> {
        let joined = [self.text(&left), self.text(&right)].concat();
        let span = self.sources.add(&joined);
        let tokens = match lexer::tokens(self.sources, span)[..] {
            [one] if one.text == span => {
                vec![Token { kind: one.kind, text: span, is_final: false, ..left }]
            }
            _ => vec![left, right],
        };
        self.count(&tokens).map(|()| tokens)
    }
}
