//! Finds a structure in the type dictionaries of a device older than OPC UA 1.04.

use std::sync::Arc;

use opcua::types::{AttributeId, BrowseDirection, NodeId, ObjectId, ReferenceTypeId, Variant};

use super::Recency;
use super::statement::Learnt;
use super::types::{Evidence, Learner};
use crate::failure::Failure;
use crate::value::{Dictionary, Layout, Unresolved};

/// The most dictionaries that are read for one structure.
const MAX_DICTIONARIES: usize = 16;

impl Learner<'_> {
    /// The encoding leads to an entry, whose value is a name in the dictionary that holds it.
    pub async fn in_dictionary(
        &self,
        encoding: &NodeId,
        evidence: &mut Evidence,
    ) -> Result<Option<Layout>, Failure> {
        use {BrowseDirection as D, ReferenceTypeId as R};
        let entries = self.related(encoding, R::HasDescription, D::Forward).await?;
        let Some(entry) = entries.first() else { return Ok(None) };
        let [Variant::String(name)] =
            self.attributes(entry, [AttributeId::Value], evidence).await?
        else {
            return Ok(None);
        };
        let holders = self.related(entry, R::HasComponent, D::Inverse).await?;
        let Some(holder) = holders.first() else { return Ok(None) };
        let Some(home) = self.dictionary(holder, evidence).await? else { return Ok(None) };

        let (mut loaded, mut others) = (vec![home], None);
        for _ in 1..MAX_DICTIONARIES {
            let namespace = match Dictionary::layout(&loaded, name.as_ref()) {
                Ok(layout) => return Ok(Some(layout)),
                Err(Unresolved::Unsupported) => break,
                Err(Unresolved::Needs(namespace)) => namespace,
            };
            let others = match &mut others {
                Some(others) => others,
                None => {
                    let all = ObjectId::OPCBinarySchema_TypeSystem.into();
                    others.insert(self.related(&all, R::HasComponent, D::Forward).await?)
                }
            };
            // A dictionary's node is nearly always in the namespace that it describes.
            others.retain(|node| node != holder);
            others.sort_by_key(|node| {
                let uri = self.connection.namespaces.get(usize::from(node.namespace));
                (uri == Some(&namespace), node.namespace != 0)
            });
            let Some(likeliest) = others.pop() else { break };
            loaded.extend(self.dictionary(&likeliest, evidence).await?);
        }
        Ok(None)
    }

    async fn dictionary(
        &self,
        node: &NodeId,
        evidence: &mut Evidence,
    ) -> Result<Option<Arc<Dictionary>>, Failure> {
        let learnt = match self.model.dictionaries.get(node, Recency::FOR_READ) {
            Some(cached) => cached,
            None => {
                let mut evidence = Vec::new();
                let [value] = self.attributes(node, [AttributeId::Value], &mut evidence).await?;
                let xml = match &value {
                    Variant::ByteString(xml) => xml.as_ref(),
                    _ => &[],
                };
                let learnt = Learnt { fact: Dictionary::parse(xml).map(Arc::new), evidence };
                self.model.dictionaries.insert(node.clone(), learnt.clone(), 3 * xml.len());
                learnt
            }
        };
        evidence.extend(learnt.evidence);
        Ok(learnt.fact)
    }
}
