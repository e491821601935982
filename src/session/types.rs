//! Learns a device's data types from its address space.

use std::collections::HashSet;
use std::sync::Arc;

use opcua::types::{
    AttributeId, BrowseDirection, NodeId, ReferenceDescription, ReferenceTypeId, Variant,
};
use tokio::time::Instant;

use super::model::Model;
use super::statement::{Learnt, Statement};
use super::{Connection, Recency, along, attribute, children, node_bytes};
use crate::failure::{Failure, fail};
use crate::text::brief;
use crate::value::{
    Builtin, Catalog, DataType, Layout, MAX_NESTING, Missing, elements, enumerator, enumerators,
    structure_definition,
};

/// The most types that a search for a subtype looks at.
const MAX_SUBTYPES: usize = 20_000;

pub(super) type Evidence = Vec<Arc<Statement>>;

pub(super) struct Learner<'a> {
    pub connection: &'a Arc<Connection>,
    pub model: &'a Model,
    pub deadline: Instant,
}

fn unfounded(fact: DataType) -> Learnt<DataType> {
    Learnt { fact, evidence: Vec::new() }
}

impl Learner<'_> {
    /// From the cache, or else from the device.
    pub async fn learn(
        &self,
        fact: &Missing,
        variable: Option<&NodeId>,
    ) -> Result<Learnt<DataType>, Failure> {
        if let Some(cached) = self.model.types.get(fact, Recency::FOR_READ) {
            return Ok(cached);
        }
        match fact {
            Missing::Type(id) => self.data_type(id).await,
            Missing::Encoding(encoding) => {
                Ok(self.keep(fact.clone(), self.encoded_as(encoding, variable).await?))
            }
            Missing::Subtype(base, name) => Ok(match self.subtype(base, name).await? {
                Some(found) => self.keep(fact.clone(), found),
                // Not kept, since no Read could tell when the device gets such a type.
                None => unfounded(DataType::Undescribed),
            }),
        }
    }

    fn keep(&self, fact: Missing, learnt: Learnt<DataType>) -> Learnt<DataType> {
        // What another fact holds too, such as a dictionary, has been counted there.
        let own = learnt.evidence.iter().filter(|said| Arc::strong_count(said) == 1);
        let bytes = learnt.fact.weight() + own.map(|said| said.weight()).sum::<usize>();
        if let DataType::Structure(layout) = &learnt.fact {
            let encoding = Missing::Encoding(layout.encoding.clone());
            self.model.types.insert(encoding, learnt.clone(), node_bytes(&layout.encoding));
        }
        self.model.types.insert(fact, learnt.clone(), bytes);
        learnt
    }

    pub async fn related(
        &self,
        node: &NodeId,
        reference: ReferenceTypeId,
        direction: BrowseDirection,
    ) -> Result<Vec<NodeId>, Failure> {
        let found = self.connection.references_of(along(node, reference, direction), self.deadline);
        Ok(found.await?.into_iter().map(|found| found.node_id.node_id).collect())
    }

    /// Null where the node has no such attribute.
    pub async fn attributes<const N: usize>(
        &self,
        node: &NodeId,
        ids: [AttributeId; N],
        evidence: &mut Evidence,
    ) -> Result<[Variant; N], Failure> {
        let nodes = ids.map(|id| attribute(node, id)).into();
        let statements = self.connection.statements(nodes, self.deadline).await?;
        let values = std::array::from_fn(|at| statements[at].answer.clone().unwrap_or_default());
        evidence.extend(statements);
        Ok(values)
    }

    /// Climbs to a known type, and describes each type on the way back down.
    async fn data_type(&self, id: &NodeId) -> Result<Learnt<DataType>, Failure> {
        let mut unknown = Vec::new();
        let mut next = Some(id.clone());
        let mut learnt = loop {
            let Some(id) = next.filter(|_| unknown.len() < MAX_NESTING) else {
                // With no way up, only a definition or the present value can tell.
                break unfounded(DataType::Builtin(Builtin::Variant));
            };
            let standard = Catalog::default().data_type(&id).ok().map(unfounded);
            let cached = || self.model.types.get(&Missing::Type(id.clone()), Recency::FOR_READ);
            if let Some(known) = standard.or_else(cached) {
                break known;
            }
            let parents = self.related(&id, ReferenceTypeId::HasSubtype, BrowseDirection::Inverse);
            next = parents.await?.into_iter().next();
            unknown.push(id);
        };
        for id in unknown.into_iter().rev() {
            let Learnt { fact: base, mut evidence } = learnt;
            let fact = self.describe(&id, base, &mut evidence).await?;
            learnt = self.keep(Missing::Type(id), Learnt { fact, evidence });
        }
        Ok(learnt)
    }

    async fn describe(
        &self,
        id: &NodeId,
        base: DataType,
        evidence: &mut Evidence,
    ) -> Result<DataType, Failure> {
        let is_structure = base.builtin() == Builtin::ExtensionObject;
        let is_enumeration = matches!(base, DataType::Enumeration(_));
        if !is_structure && !is_enumeration && base != DataType::Builtin(Builtin::Variant) {
            return Ok(base);
        }
        let ids =
            [AttributeId::DataTypeDefinition, AttributeId::BrowseName, AttributeId::IsAbstract];
        let [definition, name, is_abstract] = self.attributes(id, ids, evidence).await?;
        let is_abstract = is_structure && is_abstract == Variant::Boolean(true);
        let undescribed = match is_abstract {
            true => DataType::Builtin(Builtin::ExtensionObject),
            false => DataType::Undescribed,
        };
        // asyncua calls every type of a dictionary abstract. Without subtypes, it cannot mean that.
        let subtypes = || self.related(id, ReferenceTypeId::HasSubtype, BrowseDirection::Forward);
        if is_abstract
            && (structure_definition(&definition).is_some() || !subtypes().await?.is_empty())
        {
            return Ok(undescribed);
        }
        let name = match name {
            Variant::QualifiedName(name) => name.name.into(),
            _ => brief(id),
        };
        if let Some(definition) = structure_definition(&definition) {
            let mut layout = Layout::from_definition(name, id.clone(), definition);
            if let DataType::Structure(base) = &base {
                layout.inherit(base);
            }
            // Some servers give no default encoding, or that of XML.
            layout.encoding = self.binary_encoding(id).await?.unwrap_or(layout.encoding);
            return Ok(DataType::Structure(Arc::new(layout)));
        }
        if is_enumeration {
            return Ok(DataType::Enumeration(
                self.enumerators(id, &definition, evidence).await?.into(),
            ));
        }
        let Some(encoding) = self.binary_encoding(id).await? else {
            return Ok(if is_structure { undescribed } else { base });
        };
        Ok(match self.in_dictionary(&encoding, evidence).await? {
            Some(layout) => {
                let data_type = id.clone();
                DataType::Structure(Arc::new(Layout { name, data_type, encoding, ..layout }))
            }
            None => undescribed,
        })
    }

    async fn binary_encoding(&self, id: &NodeId) -> Result<Option<NodeId>, Failure> {
        let encodings = along(id, ReferenceTypeId::HasEncoding, BrowseDirection::Forward);
        let mut encodings = self.connection.references_of(encodings, self.deadline).await?;
        encodings.retain(|encoding| encoding.browse_name.name.as_ref() == "Default Binary");
        Ok(encodings.into_iter().next().map(|binary| binary.node_id.node_id))
    }

    async fn enumerators(
        &self,
        id: &NodeId,
        definition: &Variant,
        evidence: &mut Evidence,
    ) -> Result<Vec<(String, i64)>, Failure> {
        if let Some(named) = enumerators(definition) {
            return Ok(named);
        }
        let properties = self.connection.references_of(children(id), self.deadline).await?;
        let is_names = |p: &&ReferenceDescription| {
            matches!(p.browse_name.name.as_ref(), "EnumStrings" | "EnumValues")
        };
        let Some(property) = properties.iter().find(is_names) else { return Ok(Vec::new()) };
        let [names] =
            self.attributes(&property.node_id.node_id, [AttributeId::Value], evidence).await?;
        let named = elements(&names).iter().zip(0..).filter_map(|(entry, place)| match entry {
            Variant::LocalizedText(name) => Some((name.text.to_string(), place)),
            _ => enumerator(entry),
        });
        Ok(named.collect())
    }

    async fn encoded_as(
        &self,
        encoding: &NodeId,
        variable: Option<&NodeId>,
    ) -> Result<Learnt<DataType>, Failure> {
        let owners = self.related(encoding, ReferenceTypeId::HasEncoding, BrowseDirection::Inverse);
        if let Some(owner) = owners.await?.first() {
            return self.data_type(owner).await;
        }
        // Not every server exposes its encodings as nodes.
        let mut evidence = Vec::new();
        if let Some(variable) = variable
            && let [Variant::NodeId(declared)] =
                self.attributes(variable, [AttributeId::DataType], &mut evidence).await?
        {
            let declared = self.data_type(&declared).await?;
            if matches!(&declared.fact, DataType::Structure(of) if of.encoding == *encoding) {
                return Ok(declared);
            }
            evidence.extend(declared.evidence);
        }
        Ok(Learnt { fact: DataType::Undescribed, evidence })
    }

    async fn subtype(
        &self,
        base: &NodeId,
        name: &str,
    ) -> Result<Option<Learnt<DataType>>, Failure> {
        let subtypes = self.connection.subtypes(base, self.deadline).await?;
        let mut named = subtypes.iter().filter(|found| found.browse_name.name.as_ref() == name);
        match (named.next(), named.next()) {
            (Some(only), None) => self.data_type(&only.node_id.node_id).await.map(Some),
            (None, _) => Ok(None),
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
            let found = self.references(std::mem::take(&mut level), deadline).await?;
            for subtype in found.into_iter().flatten() {
                if all.len() < MAX_SUBTYPES && seen.insert(subtype.node_id.node_id.clone()) {
                    level.push(downward(&subtype.node_id.node_id));
                    all.push(subtype);
                }
            }
        }
        Ok(all)
    }
}
