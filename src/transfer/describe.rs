//! Says what the nodes of headers are and take. It only reads and browses.

use opcua::types::{AttributeId, NodeClass, NodeId, Variant, WriteMask};

use super::Target;
use super::locate::Located;
use super::read::spend;
use super::target::Scope;
use crate::failure::{Failure, Refusal, fail};
use crate::profile::{Attribute, Header, Service};
use crate::session::{Recency, attribute};
use crate::text::truncated;
use crate::ua::client::Cutoff;
use crate::value::{Description, MAX_MESSAGE_BYTES, Shape, Slot};

/// The bits of an AccessLevel.
const CURRENT_READ: u8 = 1;
pub(super) const CURRENT_WRITE: u8 = 2;

pub(crate) struct Described {
    pub node: NodeId,
    pub description: Description,
    pub warnings: Vec<String>,
}

/// The last is the one that says what the user may do.
fn attributes(header: &Header) -> [AttributeId; 3] {
    let access = match header.service {
        Service::MethodCall => AttributeId::UserExecutable,
        _ if header.attribute == Attribute::VALUE => AttributeId::UserAccessLevel,
        _ => AttributeId::UserWriteMask,
    };
    [AttributeId::NodeClass, AttributeId::Description, access]
}

/// The bit for an attribute in a WriteMask, which has the attribute's name (OPC UA Part 3, 8.60).
fn is_in_mask(mask: u32, attribute: Attribute) -> bool {
    let name = AttributeId::from_u32(attribute.id()).map(|id| format!("{id:?}"));
    let mask = WriteMask::from_bits_truncate(mask);
    name.is_ok_and(|name| {
        mask.iter_names().any(|(bit, _)| bit.replace('_', "").eq_ignore_ascii_case(&name))
    })
}

impl Target {
    pub async fn describe(
        &self,
        headers: &[&Header],
        cutoff: &Cutoff,
    ) -> Result<Vec<Result<Described, Failure>>, Refusal> {
        let scope = self.scope(cutoff).await?;
        let located = scope.locate(headers.iter().copied()).await;
        let nodes = located.iter().zip(headers).filter_map(|(located, header)| {
            Some((located.as_ref().ok()?.only_node().ok()?, header))
        });
        let (mut asked, mut variables) = (Vec::new(), Vec::new());
        for (node, header) in nodes {
            asked.extend(attributes(header).map(|id| attribute(node, id)));
            variables.extend(
                (attributes(header)[2] == AttributeId::UserAccessLevel)
                    .then_some((node, Recency::FOR_CHANGE)),
            );
        }
        // In bulk, so that each header finds its own in the cache.
        scope.connection.slots(&variables, cutoff.deadline).await;
        let mut answers = scope.connection.read(&asked, cutoff.deadline).await.into_iter();
        let (mut results, mut budget) = (Vec::with_capacity(headers.len()), MAX_MESSAGE_BYTES);
        for (header, located) in headers.iter().zip(located) {
            let described = async {
                let located = located?;
                let node = located.only_node()?.clone();
                let own = [(); 3].map(|()| {
                    answers.next().map_or(Ok(Variant::Empty), |read| read?.into_variant())
                });
                let description = scope.describe(header, &located, own, &mut budget).await?;
                Ok(Described { node, description, warnings: located.warnings() })
            };
            results.push(described.await);
        }
        Ok(results)
    }
}

impl Scope<'_> {
    async fn describe(
        &self,
        header: &Header,
        located: &Located,
        [class, text, access]: [Result<Variant, Failure>; 3],
        budget: &mut usize,
    ) -> Result<Description, Failure> {
        let Some(class) =
            class?.as_f64().and_then(|number| NodeClass::try_from(number as i32).ok())
        else {
            fail!(BadDecodingError, "the device gives no NodeClass for the node; tell its vendor");
        };
        let mut description = Description { class: format!("{class:?}"), ..Description::default() };
        if let Ok(Variant::LocalizedText(text)) = text {
            truncated(text.text.as_ref(), 1024).clone_into(&mut description.description);
        }
        let (node, deadline) = (located.only_node()?, self.deadline());
        if header.service == Service::MethodCall {
            let (signature, _) = self.method_and_object(located, Recency::FOR_CHANGE).await?;
            description.is_executable = access? == Variant::Boolean(true);
            for (shapes, arguments) in [
                (&mut description.inputs, &signature.inputs),
                (&mut description.outputs, &signature.outputs),
            ] {
                for (name, slot) in arguments.iter().flatten() {
                    shapes.push(self.shape(name, slot, budget).await?);
                }
            }
        } else if header.attribute != Attribute::VALUE {
            description.is_readable = true;
            // A node need not have a mask.
            let mask = access.or_else(|failure| {
                if failure.is_definite() { Ok(Variant::Empty) } else { Err(failure) }
            })?;
            description.is_writable =
                matches!(mask, Variant::UInt32(mask) if is_in_mask(mask, header.attribute));
        } else if class == NodeClass::Variable {
            let level = access?.as_f64().unwrap_or_default() as u8;
            (description.is_readable, description.is_writable) =
                (level & CURRENT_READ != 0, level & CURRENT_WRITE != 0);
            if let Some(slot) =
                self.connection.slots(&[(node, Recency::FOR_CHANGE)], deadline).await.pop()
            {
                description.value = Some(self.shape("", &slot?, budget).await?);
            }
        }
        spend(budget, description.description.len()).map(|()| description)
    }

    async fn shape(&self, name: &str, slot: &Slot, budget: &mut usize) -> Result<Shape, Failure> {
        let shape = self
            .connection
            .with_types(None, Recency::FOR_DECODING, self.deadline(), |catalog| {
                Shape::of(name, slot, catalog)
            })
            .await?;
        spend(budget, shape.weight()).map(|()| shape)
    }
}
