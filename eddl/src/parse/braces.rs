//! Recovery counts braces, so an item whose braces do not pair up is set apart before parsing.

use super::cursor::Parser;
use crate::lexer::Kind;
use crate::problem::Problem;
use crate::vocabulary;

/// Where a run of tokens ends, and what is wrong with its braces.
pub(super) type Piece = (usize, Option<Problem>);

impl Parser<'_> {
    /// One piece where all braces pair up, and else one for each item.
    pub(super) fn pieces(&mut self) -> Result<Vec<Piece>, Problem> {
        if let Some(token) = self.tokens.iter().find(|own| own.kind == Kind::Unclosed) {
            let message = match self.sources.text(token.text).starts_with('/') {
                true => "this comment is never closed; add */",
                false => "this string is never closed; add its quote",
            };
            return Err(Problem::error(token.origin, message));
        }
        if self.unpaired(0..self.tokens.len()).is_none() {
            return Ok(vec![(self.tokens.len(), None)]);
        }
        let (mut pieces, mut has_import) = (Vec::new(), false);
        while !self.next.is_empty() {
            let (start, is_import) = (self.at, self.next == "IMPORT");
            has_import |= is_import;
            if is_import {
                // The items in it are patches.
                self.recover(start, "}");
            } else {
                self.bump();
            }
            while !self.next.is_empty() && !self.starts_item() {
                self.bump();
            }
            match self.unpaired(start..self.at) {
                // With a } too many, the import may have ended before its last patch.
                Some((problem, is_surplus)) if is_import || (has_import && is_surplus) => {
                    return Err(problem);
                }
                fault => pieces.push((self.at, fault.map(|(problem, _)| problem))),
            }
        }
        self.go_to(0);
        Ok(pieces)
    }

    /// Only by forms that no attribute and no statement has.
    fn starts_item(&self) -> bool {
        let before = self.sources.text(self.tokens[self.at - 1].text);
        let has_head = vocabulary::kind(self.next).is_some()
            && self.is_ahead(1, Kind::Word)
            && (vocabulary::attribute(self.next).is_none() || self.ahead(2) == "{")
            && (matches!(before, "}" | ";") || matches!(self.ahead(2), "{" | "("));
        !matches!(before, "LIKE" | "OF" | "ADD" | "DELETE" | "REDEFINE")
            && (has_head || self.next == "IMPORT" || self.ahead(1) == "LIKE")
    }

    /// With whether it is a `}`.
    fn unpaired(&self, range: std::ops::Range<usize>) -> Option<(Problem, bool)> {
        let (mut depth, mut outermost) = (0_usize, Default::default());
        for token in self.tokens[range].iter().filter(|own| own.kind == Kind::Sign) {
            match self.sources.text(token.text) {
                "}" if depth == 0 => {
                    let message = "this } closes nothing; look for a missing {";
                    return Some((Problem::error(token.origin, message), true));
                }
                "}" => depth -= 1,
                "{" if depth == 0 => (depth, outermost) = (1, token.origin),
                "{" => depth += 1,
                _ => {}
            }
        }
        (depth > 0).then(|| (Problem::error(outermost, "this { is never closed; add }"), false))
    }
}
