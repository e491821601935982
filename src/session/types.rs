//! Learns a device's data types as conversions come to need them.

use std::collections::HashSet;
use std::sync::Arc;

use opcua::types::{
    AttributeId, BrowseDirection, EnumDefinition, EnumValueType, NodeId, ObjectId,
    ReferenceDescription, ReferenceTypeId, StructureDefinition, Variant,
};
use tokio::time::Instant;

use super::{Connection, along, attribute, children};
use crate::failure::{Failure, fail};
use crate::text::brief;
use crate::value::{
    Builtin, Catalog, DataType, Layout, MAX_NESTING, Missing, Unconverted, decoded, elements,
};

/// The most types that one value may need, and that a search for a subtype looks at.
const MAX_TYPES_PER_VALUE: usize = 1024;
const MAX_SUBTYPES: usize = 20_000;

impl Connection {
    /// Runs `convert` until it lacks nothing. `variable` is the node whose value it converts.
    pub async fn with_types<T>(
        self: &Arc<Self>,
        variable: Option<&NodeId>,
        deadline: Instant,
        mut convert: impl FnMut(&Catalog) -> Result<T, Unconverted>,
    ) -> Result<T, Failure> {
        for _ in 0..MAX_TYPES_PER_VALUE {
            let converted = convert(&self.caches.catalog.read());
            match converted {
                Ok(value) => return Ok(value),
                Err(Unconverted::Refused(failure)) => return Err(failure),
                // Boxed, so that the rare case does not set the size of every caller's future.
                Err(Unconverted::Missing(fact)) => {
                    Box::pin(Learner { connection: self, deadline }.learn(fact, variable)).await?;
                }
            }
        }
        fail!(
            BadEncodingLimitsExceeded,
            "the value has more than {MAX_TYPES_PER_VALUE} types; address a part of it"
        )
    }
}

struct Learner<'a> {
    connection: &'a Arc<Connection>,
    deadline: Instant,
}

impl Learner<'_> {
    async fn learn(&self, fact: Missing, variable: Option<&NodeId>) -> Result<(), Failure> {
        let data_type = match &fact {
            Missing::Type(id) => return self.data_type(id).await.map(drop),
            Missing::Encoding(encoding) => self.encoded_as(encoding, variable).await?,
            Missing::Subtype(base, name) => self.subtype(base, name).await?,
        };
        self.connection.caches.catalog.write().learn(fact, data_type);
        Ok(())
    }

    async fn related(
        &self,
        node: &NodeId,
        reference: ReferenceTypeId,
        direction: BrowseDirection,
    ) -> Result<Vec<ReferenceDescription>, Failure> {
        Ok(self.connection.browse_or_none(along(node, reference, direction), self.deadline).await?)
    }

    async fn attributes<const N: usize>(
        &self,
        node: &NodeId,
        ids: [AttributeId; N],
    ) -> Result<[Variant; N], Failure> {
        let answers =
            self.connection.look_up(&ids.map(|id| attribute(node, id)), self.deadline).await?;
        // A passing fault must not be remembered as "the device does not describe it".
        if let Some(Err(failure)) =
            answers.iter().find(|a| a.as_ref().is_err_and(Failure::is_transient))
        {
            return Err(failure.clone());
        }
        let mut values = answers.into_iter().map(Result::unwrap_or_default);
        Ok(ids.map(|_| values.next().unwrap_or_default()))
    }

    /// Climbs to a known type, and describes each type on the way back down.
    async fn data_type(&self, id: &NodeId) -> Result<DataType, Failure> {
        let mut unknown = Vec::new();
        let mut next = Some(id.clone());
        let mut data_type = loop {
            let Some(id) = next.filter(|_| unknown.len() < MAX_NESTING) else {
                // With no way up, only a definition or the present value can tell.
                break DataType::Builtin(Builtin::Variant);
            };
            if let Ok(known) = self.connection.caches.catalog.read().data_type(&id) {
                break known;
            }
            let parents =
                self.related(&id, ReferenceTypeId::HasSubtype, BrowseDirection::Inverse).await?;
            next = parents.into_iter().next().map(|parent| parent.node_id.node_id);
            unknown.push(id);
        };
        for id in unknown.into_iter().rev() {
            data_type = self.describe(&id, data_type).await?;
            self.connection.caches.catalog.write().learn(Missing::Type(id), data_type.clone());
        }
        Ok(data_type)
    }

    async fn describe(&self, id: &NodeId, base: DataType) -> Result<DataType, Failure> {
        let is_structure = base.builtin() == Builtin::ExtensionObject;
        let is_enumeration = matches!(base, DataType::Enumeration(_));
        if !is_structure && !is_enumeration && base != DataType::Builtin(Builtin::Variant) {
            return Ok(base);
        }
        let ids =
            [AttributeId::DataTypeDefinition, AttributeId::BrowseName, AttributeId::IsAbstract];
        let [definition, name, is_abstract] = self.attributes(id, ids).await?;
        if is_structure && is_abstract == Variant::Boolean(true) {
            return Ok(DataType::Builtin(Builtin::ExtensionObject));
        }
        let structure = ObjectId::StructureDefinition_Encoding_DefaultBinary;
        if let Some(definition) = decoded::<StructureDefinition>(&definition, structure) {
            let name = match name {
                Variant::QualifiedName(name) => name.name.into(),
                _ => brief(id),
            };
            return self
                .structure(Layout::from_definition(name, id.clone(), definition), &base)
                .await;
        }
        match base {
            _ if is_structure => Ok(DataType::Undescribed),
            _ if is_enumeration => {
                Ok(DataType::Enumeration(self.enumerators(id, &definition).await?.into()))
            }
            _ => Ok(base),
        }
    }

    async fn structure(&self, mut layout: Layout, base: &DataType) -> Result<DataType, Failure> {
        if let DataType::Structure(base) = base {
            layout.inherit(base);
        }
        // Some servers give no default encoding, or that of XML.
        let encodings = self
            .related(&layout.data_type, ReferenceTypeId::HasEncoding, BrowseDirection::Forward)
            .await?;
        if let Some(binary) =
            encodings.into_iter().find(|e| e.browse_name.name.as_ref() == "Default Binary")
        {
            layout.encoding = binary.node_id.node_id;
        }
        Ok(DataType::Structure(Arc::new(layout)))
    }

    async fn enumerators(
        &self,
        id: &NodeId,
        definition: &Variant,
    ) -> Result<Vec<(String, i64)>, Failure> {
        let encoding = ObjectId::EnumDefinition_Encoding_DefaultBinary;
        if let Some(fields) = decoded::<EnumDefinition>(definition, encoding).and_then(|d| d.fields)
        {
            return Ok(fields.into_iter().map(|field| (field.name.into(), field.value)).collect());
        }
        let properties = self.connection.browse_or_none(children(id), self.deadline).await?;
        let is_names = |p: &&ReferenceDescription| {
            matches!(p.browse_name.name.as_ref(), "EnumStrings" | "EnumValues")
        };
        let Some(property) = properties.iter().find(is_names) else { return Ok(Vec::new()) };
        let [names] = self.attributes(&property.node_id.node_id, [AttributeId::Value]).await?;
        let named = elements(&names).iter().zip(0..).filter_map(|(entry, place)| match entry {
            Variant::LocalizedText(name) => Some((name.text.to_string(), place)),
            _ => decoded::<EnumValueType>(entry, ObjectId::EnumValueType_Encoding_DefaultBinary)
                .map(|entry| (entry.display_name.text.into(), entry.value)),
        });
        Ok(named.collect())
    }

    async fn encoded_as(
        &self,
        encoding: &NodeId,
        variable: Option<&NodeId>,
    ) -> Result<DataType, Failure> {
        let owners =
            self.related(encoding, ReferenceTypeId::HasEncoding, BrowseDirection::Inverse).await?;
        if let Some(owner) = owners.first() {
            return self.data_type(&owner.node_id.node_id).await;
        }
        // Not every server exposes its encodings as nodes.
        if let Some(variable) = variable
            && let [Variant::NodeId(declared)] =
                self.attributes(variable, [AttributeId::DataType]).await?
            && let DataType::Structure(layout) = self.data_type(&declared).await?
            && layout.encoding == *encoding
        {
            return Ok(DataType::Structure(layout));
        }
        Ok(DataType::Undescribed)
    }

    async fn subtype(&self, base: &NodeId, name: &str) -> Result<DataType, Failure> {
        let subtypes = self.connection.subtypes(base, self.deadline).await?;
        let mut named = subtypes.iter().filter(|found| found.browse_name.name.as_ref() == name);
        match (named.next(), named.next()) {
            (Some(only), None) => self.data_type(&only.node_id.node_id).await,
            (None, _) => Ok(DataType::Undescribed),
            _ => fail!(
                BadTypeMismatch,
                "the device has several structures named {}; send encoding_id and body",
                brief(name)
            ),
        }
    }
}

impl Connection {
    /// Every type below `base`, nearest first.
    pub async fn subtypes(
        self: &Arc<Self>,
        base: &NodeId,
        deadline: Instant,
    ) -> Result<Vec<ReferenceDescription>, Failure> {
        let (mut all, mut seen) = (Vec::new(), HashSet::new());
        let downward =
            |id: &NodeId| along(id, ReferenceTypeId::HasSubtype, BrowseDirection::Forward);
        let mut level = vec![downward(base)];
        for _ in 0..MAX_NESTING {
            for found in self.browse(std::mem::take(&mut level), deadline).await {
                for subtype in self.none_if_refused(found)? {
                    if all.len() < MAX_SUBTYPES && seen.insert(subtype.node_id.node_id.clone()) {
                        level.push(downward(&subtype.node_id.node_id));
                        all.push(subtype);
                    }
                }
            }
        }
        Ok(all)
    }
}
