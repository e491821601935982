//! Whether a device keeps to an index range. Some, such as asyncua, take the whole value instead.

use opcua::types::{
    AttributeId, NodeId, NumericRange, ReadValueId, StatusCode, VariableId, Variant,
};
use tokio::time::Instant;

use super::{Answer, Connection, Recency, attribute};
use crate::failure::{Failure, failure, without_flags};

impl Connection {
    /// As far as the server's own table of namespaces shows it. An error means unknown.
    pub async fn honours_ranges(&self, deadline: Instant) -> Result<bool, Failure> {
        let model = self.caches.model();
        if let Some(known) = model.honours_ranges.get(&(), Recency::FOR_READ) {
            return Ok(known);
        }
        let table = attribute(&VariableId::Server_NamespaceArray.into(), AttributeId::Value);
        let honours = match self.ask_beyond_the_end(table, deadline).await {
            // The table is never empty, so the range has made it so.
            Answer::Yes(Variant::Array(array)) => array.values.is_empty(),
            answer => shown_by(answer)?.ok_or_else(|| {
                failure!(
                    BadWriteNotSupported,
                    "the device does not show whether it keeps to INDEXRANGE; write the whole value"
                )
            })?,
        };
        model.honours_ranges.insert((), honours, 0);
        Ok(honours)
    }

    /// Asked each time, since a server's nodes may be served by different code. One that is empty
    /// or cannot be read shows nothing, and is taken to be like its server.
    pub async fn honours_ranges_of(
        &self,
        node: &NodeId,
        id: AttributeId,
        deadline: Instant,
    ) -> Result<bool, Failure> {
        match shown_by(self.ask_beyond_the_end(attribute(node, id), deadline).await)? {
            Some(honours) => Ok(honours),
            None => self.honours_ranges(deadline).await,
        }
    }

    /// Only a device that ignores the range finds anything there.
    async fn ask_beyond_the_end(&self, whole: ReadValueId, deadline: Instant) -> Answer {
        let index_range = NumericRange::Range(2_000_000_000, 2_000_000_001);
        let mut read = self.read(&[ReadValueId { index_range, ..whole }], deadline).await;
        match read.swap_remove(0) {
            // However doubtful the value, it is there.
            Ok(reading) if reading.status().is_uncertain() => {
                Answer::Yes(reading.value.value.unwrap_or_default())
            }
            read => Answer::of(read),
        }
    }
}

fn shown_by(answer: Answer) -> Result<Option<bool>, Failure> {
    let is_about_range = |status| {
        matches!(
            without_flags(status),
            StatusCode::BadIndexRangeNoData | StatusCode::BadIndexRangeInvalid
        )
    };
    let is_unsupported = |status| {
        use StatusCode as S;
        matches!(
            without_flags(status),
            S::BadNotSupported | S::BadNotImplemented | S::BadServiceUnsupported
        )
    };
    Ok(match answer {
        // It is the range that it cannot do, and a Write may ignore what a Read refuses.
        Answer::No(failure) if is_unsupported(failure.status) => {
            return Err(failure!(
                BadWriteNotSupported,
                "the device does not support INDEXRANGE on this node; write the whole value"
            ));
        }
        Answer::No(failure) => is_about_range(failure.status).then_some(true),
        Answer::Yes(Variant::Empty) => None,
        Answer::Yes(Variant::Array(array)) if array.values.is_empty() => None,
        Answer::Yes(Variant::String(text)) if text.is_empty() => None,
        Answer::Yes(Variant::ByteString(bytes)) if bytes.is_null_or_empty() => None,
        Answer::Yes(_) => Some(false),
        Answer::Unknown(failure) => {
            return Err(failure.at("cannot tell whether the device keeps to INDEXRANGE"));
        }
    })
}
