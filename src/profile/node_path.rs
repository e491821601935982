use std::fmt::{self, Write};
use std::str::FromStr;
use std::sync::Arc;

use opcua::types::{QualifiedName, StatusCode};

use super::node_ref::percent_encode;
use super::{MAX_PATH_STEPS, Namespace, ParseError, digits};

/// A relative path of one step or more, such as `/2:SignalSet/2:Level` (5.2.4).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct NodePath(Arc<[Step]>);

/// One step of a path.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Step {
    /// Which references to follow.
    pub reference: Reference,
    /// The name to reach. The last step may leave it out, and then reaches every target.
    pub target: Option<BrowseName>,
}

/// The references that a step follows.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Reference {
    /// `/`
    Hierarchical,
    /// `.`
    Aggregates,
    /// `<name>`
    Named {
        /// The BrowseName of the reference type.
        name: BrowseName,
        /// False after `#`.
        subtypes: bool,
        /// True after `!`.
        inverse: bool,
    },
}

/// A name in a namespace, such as `2:Level` or `nsu=urn:plant;Level`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct BrowseName {
    /// The namespace; 0 when no prefix is written.
    pub namespace: Namespace,
    /// The name, with its escapes removed.
    pub name: String,
}

fn is_reserved(c: char) -> bool {
    matches!(c, '/' | '.' | '<' | '>' | ':' | '#' | '!' | '&')
}

impl NodePath {
    /// The steps, of which there is at least one.
    pub(crate) fn steps(&self) -> &[Step] {
        &self.0
    }

    /// Whether the last step reaches every target of its reference.
    pub(crate) fn ends_without_name(&self) -> bool {
        self.0.last().is_some_and(|step| step.target.is_none())
    }
}

impl BrowseName {
    pub fn from_ua(name: &QualifiedName) -> Self {
        Self {
            namespace: Namespace::Index(name.namespace_index),
            name: name.name.as_ref().to_owned(),
        }
    }
}

impl FromStr for NodePath {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut parser = Parser { rest: text.trim_start() };
        parser.path().map_err(|error| error.after(&text[..text.len() - parser.rest.len()]))
    }
}

/// On an error, `rest` starts at the fault.
struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn eat(&mut self, c: char) -> bool {
        self.rest.strip_prefix(c).map(|rest| self.rest = rest).is_some()
    }

    fn path(&mut self) -> Result<NodePath, ParseError> {
        let mut steps = Vec::new();
        while steps.len() < MAX_PATH_STEPS {
            let step = Step { reference: self.reference()?, target: self.name()? };
            if step.target.is_none() && !self.rest.is_empty() {
                return Err(missing_name(
                    "only the last step of a NODEPATH may leave out its name",
                ));
            }
            steps.push(step);
            if self.rest.is_empty() {
                return Ok(NodePath(steps.into()));
            }
        }
        let message = format!(
            "the NODEPATH passes the limit path_steps of {MAX_PATH_STEPS}; start from a NODEID \
             nearer to the node"
        );
        Err(ParseError::past_limit("path_steps", message))
    }

    fn reference(&mut self) -> Result<Reference, ParseError> {
        if self.eat('/') {
            return Ok(Reference::Hierarchical);
        }
        if self.eat('.') {
            return Ok(Reference::Aggregates);
        }
        if !self.eat('<') {
            return Err(ParseError::syntax(
                "a step of a NODEPATH starts with '/', '.' or '<', as in /2:Level; inside a name, \
                 write '&>' for '>'",
            ));
        }
        let exact = self.eat('#');
        let inverse = self.eat('!');
        let subtypes = !(exact || self.eat('#'));
        let name = self.name()?.ok_or_else(|| missing_name("name a reference type after '<'"))?;
        if !self.eat('>') {
            return Err(ParseError::syntax("close the reference type with '>'"));
        }
        Ok(Reference::Named { name, subtypes, inverse })
    }

    fn namespace(&mut self) -> Result<Option<Namespace>, ParseError> {
        let text = self.rest.trim_start();
        if let Some(after) = text.strip_prefix("nsu=") {
            let (uri, rest) = after.split_once(';').unwrap_or_default();
            let namespace = Namespace::from_written_uri(uri)
                .ok_or_else(|| ParseError::syntax("write a name with a URI as nsu=URI;Name"))?;
            self.rest = rest;
            return Ok(Some(namespace));
        }
        let (index, after) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let Some(rest) = after.strip_prefix(':').filter(|_| !index.is_empty()) else {
            return Ok(None);
        };
        let index = digits(index)
            .filter(|_| index.len() <= 5)
            .ok_or_else(|| ParseError::syntax("a namespace index is a number from 0 to 65535"))?;
        self.rest = rest;
        Ok(Some(Namespace::Index(index)))
    }

    fn name(&mut self) -> Result<Option<BrowseName>, ParseError> {
        let namespace = self.namespace()?;
        let mut name = String::new();
        loop {
            let (plain, rest) =
                self.rest.split_at(self.rest.find(is_reserved).unwrap_or(self.rest.len()));
            name.push_str(plain);
            self.rest = rest;
            let mut chars = rest.chars();
            match (chars.next(), chars.next()) {
                (None | Some('/' | '.' | '<' | '>'), _) => break,
                (Some('&'), Some(escaped)) if is_reserved(escaped) => name.push(escaped),
                (Some(c), _) => {
                    let message = format!("inside a name of a NODEPATH, write '&{c}' for '{c}'");
                    return Err(ParseError::syntax(message));
                }
            }
            self.rest = chars.as_str();
        }
        match namespace {
            Some(_) if name.is_empty() => Err(missing_name("a name must follow the namespace")),
            Some(namespace) => Ok(Some(BrowseName { namespace, name })),
            None if name.trim().is_empty() => Ok(None),
            None => Ok(Some(BrowseName { namespace: Namespace::Index(0), name })),
        }
    }
}

fn missing_name(message: &str) -> ParseError {
    ParseError::new(StatusCode::BadBrowseNameInvalid, message)
}

impl fmt::Display for NodePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|step| step.fmt(f))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.reference {
            Reference::Hierarchical => f.write_char('/')?,
            Reference::Aggregates => f.write_char('.')?,
            Reference::Named { name, subtypes, inverse } => {
                let exact = if *subtypes { "" } else { "#" };
                let inverse = if *inverse { "!" } else { "" };
                write!(f, "<{exact}{inverse}{name}>")?;
            }
        }
        self.target.iter().try_for_each(|target| target.fmt(f))
    }
}

impl fmt::Display for BrowseName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = self.name.trim_start();
        match &self.namespace {
            Namespace::Index(0) if !start.is_empty() && !start.starts_with("nsu=") => {}
            Namespace::Index(index) => write!(f, "{index}:")?,
            Namespace::Uri(uri) => write!(f, "nsu={};", percent_encode(uri, &[';']))?,
        }
        for c in self.name.chars() {
            if is_reserved(c) {
                f.write_char('&')?;
            }
            f.write_char(c)?;
        }
        Ok(())
    }
}
