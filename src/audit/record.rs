//! The records as JSON. `docs/security.md` describes their fields.

use base64::Engine;
use chrono::{SecondsFormat, Utc};
use serde_json::{Map, Value as Json, json};

use super::Audit;
use crate::failure::{Delivery, Refusal, status_name};
use crate::profile::{NodeRef, Service};
use crate::security::Certificate;
use crate::text::json_line;
use crate::transfer::{Batch, Command, Data, Outcome};
use crate::value::edd::{EddType, Item};
use crate::value::{Kind, Value};

/// An array with more elements, or a text with more bytes, is recorded by its length.
const MAX_ELEMENTS: usize = 256;
const MAX_TEXT_BYTES: usize = 4096;

/// Who asked for what, as far as that is known.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Actor<'a> {
    pub caller: Option<&'a str>,
    pub peer: Option<std::net::SocketAddr>,
    pub traceparent: Option<&'a str>,
    pub rpc: Option<&'a str>,
    /// An address without its secret.
    pub device: Option<&'a str>,
    pub user: Option<&'a str>,
}

/// A parameter that someone tried to set, and what came of it.
pub(crate) struct Stored {
    pub name: String,
    /// `None` for a password, and for a value that was not understood.
    pub value: Option<Value>,
    pub status: opcua::types::StatusCode,
}

fn line(event: &str, actor: Actor, details: Json) -> String {
    let Actor { caller, peer, traceparent, rpc, device, user } = actor;
    let time = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
    let common = json!({
        "time": time, "event": event, "caller": caller, "peer": peer, "traceparent": traceparent,
        "rpc": rpc, "device": device, "user": user,
    });
    let fields = [common, details].into_iter().flat_map(|part| match part {
        Json::Object(fields) => fields,
        _ => Map::new(),
    });
    json_line(&Json::Object(fields.filter(|(_, value)| !value.is_null()).collect())) + "\n"
}

fn is_password(item: &Item) -> bool {
    item.edd_type == EddType::Password
}

pub(super) fn dropped(count: usize) -> String {
    line("refusals_dropped", Actor::default(), json!({ "count": count }))
}

impl Audit {
    pub fn refusal(actor: Actor, refusal: &Refusal) -> String {
        let details = json!({
            "reason": refusal.reason.name(),
            "status": status_name(refusal.failure.status),
            "message": refusal.failure.message,
        });
        line("refusal", actor, details)
    }

    /// `event` is `trust`, `distrust`, `pin`, `trust_client` or `distrust_client`.
    pub fn trust_change(event: &str, actor: Actor, certificate: &Certificate) -> String {
        line(
            event,
            actor,
            json!({ "fingerprint": certificate.fingerprint, "subject": certificate.subject, "status": "Good" }),
        )
    }

    /// What was done to an instrument. The Writes and calls that it took have records of their own.
    pub fn instrument(
        &self,
        event: &str,
        actor: Actor,
        mut details: Json,
        values: &[Stored],
    ) -> String {
        let parameter = |Stored { name, value, status }: &Stored| {
            let value = value.as_ref().map(|value| self.value(value, &mut { MAX_ELEMENTS }));
            json!({ "name": name, "value": value, "status": status_name(*status) })
        };
        if let Some(details) = details.as_object_mut().filter(|_| !values.is_empty()) {
            details.insert("parameters".to_owned(), values.iter().map(parameter).collect());
        }
        line(event, actor, details)
    }

    /// A record for each Write and call, and for each command too malformed to tell.
    pub fn commands(
        &self,
        actor: Actor,
        batch: &Batch,
        outcomes: Result<&[Outcome], &Refusal>,
    ) -> String {
        let refused = outcomes.err().map(|refusal| Outcome::not_sent(refusal.failure.clone()));
        let mut text = String::new();
        for (at, command) in batch.commands.iter().enumerate() {
            let event = match command.as_ref().map(Command::service) {
                Ok(Service::Read) => continue,
                Ok(Service::Write) => "write",
                Ok(Service::MethodCall) => "call",
                Err(_) => "malformed_command",
            };
            let Some(outcome) = refused.as_ref().or_else(|| outcomes.ok()?.get(at)) else {
                continue;
            };
            let (command, sent) = (command.as_ref().ok(), outcome.sent.as_deref());
            let is_secret = command.is_some_and(|command| {
                matches!(&command.data, Data::Items(items, _) if items.iter().any(is_password))
            });
            let details = json!({
                "index": (batch.commands.len() > 1).then_some(at),
                "header": command.map(|command| command.header.to_string()),
                "node": outcome.node.as_ref().map(|node| NodeRef::from_ua(node).to_string()),
                "value": command.map(|command| {
                    self.data(&command.data, sent.map_or(command.data.values(), |sent| &sent.values))
                }),
                "enumerator": sent.and_then(|sent| sent.enumerator.as_deref()).filter(|_| !is_secret).map(|name| crate::text::truncated(name, 256)),
                "status": status_name(outcome.status),
                "delivery": match outcome.delivery {
                    Delivery::Answered => "ANSWERED",
                    Delivery::NotSent => "NOT_SENT",
                    Delivery::Unknown => "UNKNOWN",
                },
                "reason": outcomes.err().map(|refusal| refusal.reason.name()),
                // That of a malformed command quotes its text, which may be anything.
                "message": Some(&outcome.message).filter(|message| command.is_some() && !message.is_empty()),
            });
            text += &line(event, actor, details);
        }
        text
    }

    /// `values` stand for those of `data`.
    fn data(&self, data: &Data, values: &[Value]) -> Json {
        let mut budget = MAX_ELEMENTS;
        match data {
            Data::None => Json::Null,
            Data::Value(_) => {
                values.first().map_or(Json::Null, |value| self.value(value, &mut budget))
            }
            Data::Arguments(_) => self.list(values, &mut budget),
            Data::Items(items, _) if items.len() > MAX_ELEMENTS => {
                json!({ "elements": items.len() })
            }
            Data::Items(items, _) => {
                Json::from_iter(items.iter().zip(values).map(|(item, value)| {
                    match is_password(item) {
                        true => json!({ "password": true }),
                        false => self.value(value, &mut budget),
                    }
                }))
            }
        }
    }

    fn list(&self, values: &[Value], budget: &mut usize) -> Json {
        let Some(left) = budget.checked_sub(values.len()) else {
            return json!({ "elements": values.len() });
        };
        *budget = left;
        values.iter().map(|value| self.value(value, budget)).collect()
    }

    fn value(&self, value: &Value, budget: &mut usize) -> Json {
        let real = |number: f64| {
            if number.is_finite() { json!(number) } else { json!(number.to_string()) }
        };
        let may_show = |length: usize| self.record_text && length <= MAX_TEXT_BYTES;
        match &value.kind {
            Kind::Null => json!({ "null": true }),
            Kind::Bool(value) => json!(value),
            Kind::Int(value) => json!(value),
            Kind::Uint(value) | Kind::Bits(value) => json!(value),
            // By its shortest text, so that 0.1 does not become 0.10000000149.
            Kind::Float(value) => real(value.to_string().parse().unwrap_or(f64::NAN)),
            Kind::Double(value) => real(*value),
            Kind::Milliseconds(value) => json!({ "milliseconds": real(*value) }),
            Kind::Time(time) => {
                json!({ "time": time.to_rfc3339_opts(SecondsFormat::AutoSi, true) })
            }
            Kind::Text(text) if may_show(text.len()) => json!(text),
            Kind::Text(text) => json!({ "text_length": text.chars().count() }),
            Kind::Bytes(bytes) if may_show(bytes.len()) => {
                json!({ "bytes": base64::engine::general_purpose::STANDARD.encode(bytes) })
            }
            Kind::Bytes(bytes) => json!({ "bytes_length": bytes.len() }),
            Kind::Opaque(opaque) => json!({ "bytes_length": opaque.body.len() }),
            Kind::Array(array) => self.list(&array.elements, budget),
            Kind::Structure(structure) if structure.fields.len() > *budget => {
                json!({ "elements": structure.fields.len() })
            }
            Kind::Structure(structure) => {
                *budget -= structure.fields.len();
                let fields = structure.fields.iter().map(|(name, value)| {
                    (crate::text::truncated(name, 256).to_owned(), self.value(value, budget))
                });
                json!({ "fields": Map::from_iter(fields) })
            }
        }
    }
}
