//! What is wrong with an EDD, and where.

use std::borrow::Cow;

use super::source::Span;

/// More would only hide the first ones.
const MAX_LISTED: usize = 10_000;

/// How sure it is that something is wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It may be right, or we cannot tell.
    Warning,
    /// It is wrong.
    Error,
}

/// One finding.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    /// Where it is.
    pub span: Span,
    /// How sure it is.
    pub severity: Severity,
    /// The cause and the remedy.
    pub message: Cow<'static, str>,
}

impl Problem {
    /// Something that is wrong.
    pub fn error(span: Span, message: impl Into<Cow<'static, str>>) -> Self {
        Self { span, severity: Severity::Error, message: message.into() }
    }

    /// Something that may be wrong.
    pub fn warning(span: Span, message: impl Into<Cow<'static, str>>) -> Self {
        Self { span, severity: Severity::Warning, message: message.into() }
    }

    /// Names the item that it concerns, such as "COMMAND read_level".
    pub fn of(self, kind: &str, name: &str) -> Self {
        let message = format!("{kind} {}: {}", crate::wording::brief(name), self.message);
        Self { message: message.into(), ..self }
    }
}

/// Counts every problem, and keeps as many as a reader can use.
#[derive(Debug, Default, Clone)]
pub struct Problems {
    listed: Vec<Problem>,
    /// Listed or not.
    pub errors: usize,
    /// Listed or not.
    pub warnings: usize,
}

impl Problems {
    /// Counts it, and lists it while there is room.
    pub fn add(&mut self, problem: Problem) {
        let count = match problem.severity {
            Severity::Error => &mut self.errors,
            Severity::Warning => &mut self.warnings,
        };
        *count += 1;
        if *count <= MAX_LISTED {
            self.listed.push(problem);
        }
    }

    /// In the order of the source.
    pub fn listed(&mut self) -> &[Problem] {
        self.listed.sort();
        &self.listed
    }
}

impl Extend<Problem> for Problems {
    fn extend<T: IntoIterator<Item = Problem>>(&mut self, problems: T) {
        problems.into_iter().for_each(|problem| self.add(problem));
    }
}
