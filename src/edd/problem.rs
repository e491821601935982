//! What is wrong with an EDD, and where.

use std::borrow::Cow;

use super::source::Span;

/// More would only hide the first ones.
const MAX_LISTED: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Severity {
    /// It may be right, or we cannot tell.
    Warning,
    Error,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Problem {
    pub span: Span,
    pub severity: Severity,
    pub message: Cow<'static, str>,
}

impl Problem {
    pub fn error(span: Span, message: impl Into<Cow<'static, str>>) -> Self {
        Self { span, severity: Severity::Error, message: message.into() }
    }

    pub fn warning(span: Span, message: impl Into<Cow<'static, str>>) -> Self {
        Self { span, severity: Severity::Warning, message: message.into() }
    }

    /// Valid EDDL that only a host can work out.
    pub(super) fn beyond_us(span: Span, what: impl std::fmt::Display) -> Self {
        Self::warning(span, format!("cannot evaluate {what}; try it in a host"))
    }

    /// Names the item that it concerns, such as "COMMAND read_level".
    pub fn of(self, kind: &str, name: &str) -> Self {
        let message = format!("{kind} {}: {}", crate::text::brief(name), self.message);
        Self { message: message.into(), ..self }
    }
}

/// Counts every problem, and keeps as many as a reader can use.
#[derive(Debug, Default, Clone)]
pub(crate) struct Problems {
    listed: Vec<Problem>,
    pub errors: usize,
    pub warnings: usize,
}

impl Problems {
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
