//! All the text of an EDD in one buffer, so that a token is two numbers.

use std::ops::Range;
use std::sync::OnceLock;

use crate::wording::truncated;

/// The most that an EDD may have, includes, imports and macros expanded.
pub(crate) const MAX_BYTES: usize = 64 * 1024 * 1024;
/// How much of a long line is kept on each side of a place.
const CONTEXT_CHARACTERS: usize = 200;

/// A run of bytes in [`Sources`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    pub(crate) fn new(range: Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The files that were read.
#[derive(Default)]
pub struct Sources {
    text: String,
    files: Vec<File>,
}

struct File {
    name: String,
    span: Span,
    line_starts: OnceLock<Vec<u32>>,
}

/// A span as a reader finds it.
#[derive(Debug, Default)]
pub struct Place<'a> {
    /// As it was opened.
    pub file: &'a str,
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// The line up to the span.
    pub before: &'a str,
    /// The span, as far as it is on this line.
    pub marked: &'a str,
    /// The rest of the line.
    pub after: &'a str,
}

impl Sources {
    pub(crate) fn add_file(&mut self, name: String, text: &str) -> Span {
        let span = self.add(text);
        self.files.push(File { name, span, line_starts: OnceLock::new() });
        span
    }

    /// For text that a macro makes.
    pub(crate) fn add(&mut self, text: &str) -> Span {
        let start = self.text.len();
        self.text.push_str(text);
        let span = Span::new(start..self.text.len());
        // So that the end of one file is not the start of the next.
        self.text.push('\n');
        span
    }

    pub(crate) fn text(&self, span: Span) -> &str {
        self.text.get(span.range()).unwrap_or_default()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len()
    }

    pub(crate) fn file_number(&self, span: Span) -> usize {
        self.files.partition_point(|file| file.span.start <= span.start)
    }

    /// Where a span stands.
    pub fn place(&self, span: Span) -> Place<'_> {
        let files_so_far = self.file_number(span);
        let Some(file) = self.files[..files_so_far].last() else { return Place::default() };
        let text = self.text(file.span);
        let starts = file.line_starts.get_or_init(|| {
            [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at as u32 + 1)).collect()
        });
        let at = text.floor_char_boundary((span.start - file.span.start) as usize);
        let line = starts.partition_point(|start| *start as usize <= at);
        let end = starts.get(line).map_or(text.len(), |next| *next as usize - 1);
        let before = &text[starts[line - 1] as usize..at];
        let rest = truncated(&text[at..end], CONTEXT_CHARACTERS);
        let (marked, after) = rest.split_at(rest.floor_char_boundary(span.range().len()));
        let kept = before.char_indices().nth_back(CONTEXT_CHARACTERS).map_or(0, |(at, _)| at);
        let column = before.chars().count() + 1;
        Place { file: &file.name, line, column, before: &before[kept..], marked, after }
    }
}
