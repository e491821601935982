//! Aligned text. Every cell is made safe to show, and colour is for terminals alone.

use console::Style;
use unicode_width::UnicodeWidthStr;

use super::process::{Exit, print};
use crate::text::printable;

/// One long name must not push every other row off the screen.
const WIDEST: usize = 48;
const NARROW: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Plain,
    Strong,
    Quiet,
    Good,
    Doubtful,
    Bad,
}

pub(super) struct Cell {
    text: String,
    tone: Tone,
    is_expendable: bool,
}

impl Cell {
    pub fn new(text: &str, tone: Tone) -> Self {
        Self { text: printable(text).into_owned(), tone, is_expendable: false }
    }

    /// A last cell, which ends in "…" where the terminal does.
    pub fn expendable(text: &str) -> Self {
        Self { is_expendable: true, ..Self::new(text, Tone::Quiet) }
    }

    fn styled(&self, room: Option<usize>) -> String {
        let style = match self.tone {
            Tone::Plain => Style::new(),
            Tone::Strong => Style::new().bold(),
            Tone::Quiet => Style::new().dim(),
            Tone::Good => Style::new().green(),
            Tone::Doubtful => Style::new().yellow(),
            Tone::Bad => Style::new().red(),
        };
        let room = room.filter(|_| self.is_expendable).unwrap_or(usize::MAX);
        style.apply_to(console::truncate_str(&self.text, room.max(1), "…")).to_string()
    }
}

impl<T: AsRef<str>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self::new(text.as_ref(), Tone::Plain)
    }
}

#[derive(Default)]
pub(super) struct Table {
    rows: Vec<Vec<Cell>>,
    widths: Vec<usize>,
}

impl Table {
    pub fn heading<const N: usize>(&mut self, names: [&str; N]) {
        self.row(names.map(|name| Cell::new(name, Tone::Strong)));
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<Cell>>) {
        let cells: Vec<Cell> = cells.into_iter().map(Into::into).collect();
        cells.iter().enumerate().for_each(|(column, cell)| self.widen(column, &cell.text));
        self.rows.push(cells);
    }

    /// A line that takes no part in the columns.
    pub fn line(&mut self, cell: Cell) {
        self.rows.push(vec![cell]);
    }

    pub fn note(&mut self, text: &str) {
        self.line(Cell::new(text, Tone::Quiet));
    }

    pub fn widen(&mut self, column: usize, text: &str) {
        self.widths.resize(self.widths.len().max(column + 1), 0);
        self.widths[column] = self.widths[column].max(text.width().min(WIDEST));
    }

    /// Keeps the widths, so that later rows line up with those that were printed.
    pub fn clear(&mut self) {
        self.rows.clear();
    }

    /// Where rows would pass the terminal's edge, a long first cell gets a line of its own.
    pub fn print_fitted(mut self) -> Result<(), Exit> {
        let width: usize = self.widths.iter().map(|width| width + 2).sum();
        if self.widths.len() > 1 && terminal_columns().is_some_and(|screen| width > screen + 2) {
            self.widths[0] = self.widths[0].min(NARROW);
            for mut row in std::mem::take(&mut self.rows) {
                if let Some(long) = row.first_mut().filter(|first| first.text.width() > NARROW) {
                    self.line(std::mem::replace(long, "".into()));
                }
                self.rows.push(row);
            }
        }
        self.print()
    }

    pub fn print(&self) -> Result<(), Exit> {
        let screen = terminal_columns();
        self.rows.iter().try_for_each(|row| {
            let (mut line, mut used, mut column_start) = (String::new(), 0, 0);
            for (cell, width) in row.iter().zip(self.widths.iter().chain([&0])) {
                if !cell.text.is_empty() {
                    let gap = usize::saturating_sub(column_start, used).max(if used == 0 {
                        0
                    } else {
                        2
                    });
                    line += &" ".repeat(gap);
                    line += &cell.styled(screen.map(|screen| screen.saturating_sub(used + gap)));
                    used += gap + cell.text.width();
                }
                column_start += if *width == 0 { 0 } else { width + 2 };
            }
            print(line)
        })
    }
}

/// `None` unless standard output is a terminal.
pub(super) fn terminal_columns() -> Option<usize> {
    console::Term::stdout().size_checked().map(|(_, columns)| columns.into())
}
