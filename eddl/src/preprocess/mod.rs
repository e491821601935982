//! The C preprocessor: includes, conditionals and macros.

mod conditions;
mod definition;
mod expand;
mod expression;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::lexer::{self, Kind, Token};
use super::source::{Sources, Span};
use crate::files;
use crate::problem::{Problem, Problems};
use crate::source::MAX_BYTES;
use crate::wording::{brief, listed, quoted};
use conditions::Conditions;
use expand::{Macros, too_large};

const MAX_INCLUDE_DEPTH: usize = 64;
const MAX_INCLUDES: usize = 10_000;

/// Where to find what an EDD refers to.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// Searched after the folder of the including file.
    pub include_folders: Vec<PathBuf>,
    /// Each is `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    /// Searched for the source that has the identity that an IMPORT names.
    pub import_folders: Vec<PathBuf>,
    /// Dictionaries, or folders whose `.dct` and `.dc8` files are taken. A later entry wins.
    pub dictionaries: Vec<PathBuf>,
}

struct Preprocessor<'a> {
    macros: Macros<'a>,
    options: &'a Options,
    /// The files being read, outermost first, by their real paths.
    open: Vec<PathBuf>,
    read_once: HashSet<PathBuf>,
    loaded: HashMap<PathBuf, (usize, Rc<Vec<Token>>)>,
    includes: usize,
    file_bytes: usize,
    /// Text that waits for its macros, since a use may span a conditional.
    waiting: Vec<Token>,
    out: Vec<Token>,
}

pub(crate) fn run(
    sources: &mut Sources,
    path: &Path,
    text: &str,
    options: &Options,
    problems: &mut Problems,
) -> Result<Vec<Token>, Problem> {
    let mut this = Preprocessor {
        macros: Macros::new(sources),
        options,
        open: Vec::new(),
        read_once: HashSet::new(),
        loaded: HashMap::new(),
        includes: 0,
        file_bytes: 0,
        waiting: Vec::new(),
        out: Vec::new(),
    };
    for define in &options.defines {
        let (name, value) = define.split_once('=').unwrap_or((define, "1"));
        let span = this.macros.sources.add_file("-D".to_owned(), &format!("{name} {value}"));
        this.macros.define(span, &lexer::tokens(this.macros.sources, span))?;
    }
    let span = this.macros.sources.add_file(path.display().to_string(), text);
    this.count_file(text.len(), Span { end: span.start, ..span })?;
    let tokens = lexer::tokens(this.macros.sources, span);
    this.file(path, &tokens)?;
    problems.extend(this.macros.warnings);
    Ok(this.out)
}

fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

impl Preprocessor<'_> {
    fn text(&self, token: &Token) -> &str {
        self.macros.sources.text(token.text)
    }

    fn count_file(&mut self, bytes: usize, span: Span) -> Result<(), Problem> {
        self.file_bytes += bytes;
        if self.file_bytes > MAX_BYTES { Err(too_large(span)) } else { Ok(()) }
    }

    fn file(&mut self, path: &Path, tokens: &[Token]) -> Result<(), Problem> {
        self.open.push(real(path));
        let mut conditions = Conditions::default();
        let mut unread = tokens;
        loop {
            let is_directive = |token: &Token| token.starts_line && self.text(token) == "#";
            let length = unread.iter().position(is_directive).unwrap_or(unread.len());
            let text =
                unread.split_off(..length).filter(|_| conditions.is_active()).unwrap_or_default();
            if unread.split_off_first().is_none() {
                conditions.end()?;
                self.open.pop();
                return self.expand_waiting(text);
            }
            let length = unread.iter().position(|token| token.starts_line).unwrap_or(unread.len());
            match unread.split_off(..length) {
                Some([name, rest @ ..])
                    if !conditions.directive(&mut self.macros, name, rest)?
                        && conditions.is_active() =>
                {
                    self.expand_waiting(text)?;
                    self.directive(path, name, rest)?;
                }
                _ => self.waiting.extend(text),
            }
        }
    }

    /// `last` follows what waits. Most often nothing does, and then it is not copied.
    fn expand_waiting(&mut self, last: &[Token]) -> Result<(), Problem> {
        if self.waiting.is_empty() {
            return self.macros.expand(last, &mut self.out);
        }
        self.waiting.extend(last);
        self.macros.expand(&std::mem::take(&mut self.waiting), &mut self.out)
    }

    fn directive(&mut self, path: &Path, name: &Token, rest: &[Token]) -> Result<(), Problem> {
        let refuse = |message: String| Err(Problem::error(name.origin, message));
        match (self.text(name), rest) {
            ("define", _) => self.macros.define(name.origin, rest)?,
            ("undef", [name, ..]) => self.macros.undefine(name),
            ("include", _) => self.include(path, name.origin, rest)?,
            ("error", _) => return refuse(format!("#error {}", brief(self.macros.spelled(rest)))),
            ("pragma", [what]) if self.text(what) == "once" => {
                self.read_once.extend(self.open.last().cloned());
            }
            // A number is the line mark of a file that was preprocessed already.
            ("pragma" | "line" | "warning" | "ident", _) => {}
            _ if name.kind == Kind::Number => {}
            (other, _) => {
                return refuse(format!("#{} is no complete directive; mend it", brief(other)));
            }
        }
        Ok(())
    }

    /// The name between quotes or angle brackets, where a backslash is no escape.
    fn included_name(&mut self, span: Span, tokens: &[Token]) -> Result<String, Problem> {
        let mut expanded = Vec::new();
        match tokens.first().map(|first| first.kind) {
            Some(Kind::Word) => self.macros.expand(tokens, &mut expanded)?,
            _ => expanded.extend(tokens),
        }
        let spelled = self.macros.spelled(&expanded);
        let name = regex::regex!("^(?:[\"“”„]([^\"“”„]+)[\"“”]|<([^>]+)>)").captures(&spelled);
        let name = name.and_then(|found| Some(found.get(1).or(found.get(2))?.as_str().to_owned()));
        name.ok_or_else(|| Problem::error(span, "#include needs a file's name in quotes"))
    }

    fn include(&mut self, from: &Path, span: Span, tokens: &[Token]) -> Result<(), Problem> {
        let span = tokens.first().map_or(span, |first| first.origin);
        let name = self.included_name(span, tokens)?;
        let refused =
            |why: String| Problem::error(span, format!("cannot include {}: {why}", quoted(&name)));
        let others = self.options.include_folders.iter().map(PathBuf::as_path);
        let found = files::find(&name, from.parent().into_iter().chain(others)).map_err(refused)?;
        let path = found.ok_or_else(|| refused("no such file; give its folder with -I".into()))?;
        let real = real(&path);
        self.includes += 1;
        if self.read_once.contains(&real) {
            return Ok(());
        }
        // A file with a guard may be met once more, and is then empty.
        if self.open.iter().filter(|open| **open == real).count() > 1 {
            let last = self.open.iter().rposition(|open| *open == real).unwrap_or(0);
            let names =
                listed(self.open[last..].iter().flat_map(|p| Some(p.file_name()?.display())));
            return Err(refused(format!("the includes of {names} form a cycle; break it")));
        }
        if self.open.len() == MAX_INCLUDE_DEPTH || self.includes > MAX_INCLUDES {
            return Err(refused(format!(
                "that passes the limit of {MAX_INCLUDES} includes, {MAX_INCLUDE_DEPTH} deep; use fewer"
            )));
        }
        let (bytes, tokens) = match self.loaded.get(&real) {
            Some(loaded) => loaded.clone(),
            None => {
                let text = files::load(&path).map_err(refused)?;
                let span = self.macros.sources.add_file(path.display().to_string(), &text);
                let loaded = (text.len(), Rc::new(lexer::tokens(self.macros.sources, span)));
                self.loaded.entry(real).or_insert(loaded).clone()
            }
        };
        self.count_file(bytes, span)?;
        self.file(&path, &tokens)
    }
}
