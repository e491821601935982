//! Results as aligned text, or as the protobuf JSON mapping.

use std::sync::LazyLock;

use prost_reflect::{DescriptorPool, DynamicMessage};
use unicode_width::UnicodeWidthStr;

use super::process::{Exit, print};
use crate::text::{json_line, printable};

#[derive(clap::Args, Clone, Copy)]
pub(super) struct Format {
    /// Print the API's messages as JSON, one object a line
    #[arg(long, global = true)]
    pub json: bool,
}

impl Format {
    /// Prints the message as JSON, or else lets `as_text` print it.
    pub fn show(
        self,
        message: &impl prost::Name,
        as_text: impl FnOnce() -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        if self.json { print(json_line(&to_json(message)?)) } else { as_text() }
    }
}

pub(super) fn to_json<M: prost::Name>(message: &M) -> Result<serde_json::Value, Exit> {
    static API: LazyLock<Option<DescriptorPool>> =
        LazyLock::new(|| DescriptorPool::decode(crate::grpc::DESCRIPTORS).ok());
    let descriptor = API.as_ref().and_then(|api| api.get_message_by_name(&M::full_name()));
    let dynamic = descriptor.and_then(|descriptor| {
        DynamicMessage::decode(descriptor, &message.encode_to_vec()[..]).ok()
    });
    // By way of text, so that a Float prints with its own few digits.
    let json = dynamic
        .and_then(|dynamic| serde_json::from_str(&serde_json::to_string(&dynamic).ok()?).ok());
    json.ok_or_else(|| Exit::failed("the answer has no JSON form; leave out --json"))
}

pub(super) fn date(time: Option<prost_types::Timestamp>) -> String {
    let time = time.and_then(|time| chrono::DateTime::from_timestamp(time.seconds, 0));
    time.map(|time| time.format("%F").to_string()).unwrap_or_default()
}

/// Rows whose columns line up. Every cell is made safe to show.
#[derive(Default)]
pub(super) struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows
            .push(cells.into_iter().map(|cell| printable(cell.as_ref()).into_owned()).collect());
    }

    pub fn print(&self) -> Result<(), Exit> {
        // One long name must not push every other row off the screen.
        const WIDEST: usize = 48;
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let width = |at| {
            self.rows
                .iter()
                .filter_map(|row| row.get(at))
                .map(|cell: &String| cell.width())
                .filter(|w| *w <= WIDEST)
                .max()
        };
        let widths: Vec<usize> = (0..columns).map(|at| width(at).unwrap_or(0)).collect();
        self.rows.iter().try_for_each(|row| {
            let cells =
                row.iter().zip(&widths).filter(|(cell, width)| !cell.is_empty() || **width > 0);
            let line: String = cells
                .map(|(cell, width)| {
                    format!("{cell}{}  ", " ".repeat(width.saturating_sub(cell.width())))
                })
                .collect();
            print(line.trim_end())
        })
    }
}
