//! Results as text, or as the protobuf JSON mapping.

use std::sync::LazyLock;

use prost_reflect::{DescriptorPool, DynamicMessage};

use super::process::{Exit, print};
use crate::text::json_line;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct Format {
    /// Print JSON, one object a line
    #[arg(long, global = true, help_heading = None)]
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
        LazyLock::new(|| DescriptorPool::decode(crate::front::grpc::DESCRIPTORS).ok());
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

/// Such as "1 device" or "2 devices".
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
