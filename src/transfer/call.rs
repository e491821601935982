//! The Call service.

use std::sync::Arc;

use opcua::types::{
    BrowseDirection, CallMethodRequest, DataTypeId, NodeId, ReferenceTypeId, Variant,
};

use super::locate::Located;
use super::read::spend;
use super::target::Scope;
use super::{Command, Data, Outcome};
use crate::failure::{Failure, fail, status_name};
use crate::link::Called;
use crate::profile::NodeRef;
use crate::session::{Signature, along, node_bytes};
use crate::text::{brief, listed};
use crate::value::{Catalog, Slot, Unconverted, Value, edd, from_ua};

impl Scope<'_> {
    pub async fn call(&self, command: &Command, budget: &mut usize) -> Outcome {
        let located = match self.unless_gone(self.locate_one(&command.header)).await.flatten() {
            Ok(located) => located,
            Err(failure) => return Outcome::not_sent(failure),
        };
        let mut outcome =
            match self.unless_gone(self.prepare_call(command, &located)).await.flatten() {
                Ok(request) => match self.connection.link.call(request, self.patience).await {
                    Ok(called) => self.conclude_call(command, called, budget).await,
                    Err(error) => Outcome::of_mutation(Err(error)),
                },
                Err(failure) => Outcome::not_sent(failure),
            };
        outcome.node = located.only_node().ok().cloned();
        outcome.warnings.extend(located.warnings());
        if !command.is_for_value() || command.header.index_range.is_some() {
            outcome
                .warnings
                .push("ATTRIBUTE and INDEXRANGE mean nothing to a call, and were ignored".into());
        }
        if let Some(method) = outcome.node.as_ref().filter(|_| outcome.status.is_bad()) {
            self.connection.caches.signatures.remove(method);
        }
        outcome
    }

    async fn prepare_call(
        &self,
        command: &Command,
        located: &Located,
    ) -> Result<CallMethodRequest, Failure> {
        let method = located.only_node()?;
        let (signature, object) = self.method_and_object(located).await?;
        let arguments = self.connection.with_types(None, self.deadline(), |catalog| {
            if !command.reply.is_empty() {
                edd::check_outputs(&command.reply, &slots(signature.outputs.as_deref()), catalog)?;
            }
            self.arguments(&command.data, &signature, catalog)
        });
        let input_arguments = Some(arguments.await?);
        Ok(CallMethodRequest { object_id: object, method_id: method.clone(), input_arguments })
    }

    pub async fn method_and_object(
        &self,
        located: &Located,
    ) -> Result<(Arc<Signature>, NodeId), Failure> {
        let method = located.only_node()?;
        let signature = self.connection.signature(method, self.deadline()).await?;
        let object = match located {
            Located::Path(resolved) if let Some(parent) = &resolved.parent => parent.clone(),
            _ => self.only_parent(method).await?,
        };
        Ok((signature, object))
    }

    async fn only_parent(&self, method: &NodeId) -> Result<NodeId, Failure> {
        if let Some(parent) = self.connection.caches.method_parents.get(method) {
            return Ok(parent);
        }
        let owners = along(method, ReferenceTypeId::HasComponent, BrowseDirection::Inverse);
        let owners = self.connection.browse_one(owners, self.deadline()).await?;
        let parents: Vec<NodeId> = owners.into_iter().map(|owner| owner.node_id.node_id).collect();
        match parents.split_first() {
            Some((first, others)) if others.iter().all(|other| other == first) => {
                let bytes = node_bytes(method) + node_bytes(first);
                self.connection.caches.method_parents.insert(method.clone(), first.clone(), bytes);
                Ok(first.clone())
            }
            _ => fail!(
                BadMethodInvalid,
                "the method belongs to {}; give its object as NODEID, and a NODEPATH to the method",
                listed(parents.iter().map(NodeRef::from_ua))
            ),
        }
    }

    fn arguments(
        &self,
        data: &Data,
        signature: &Signature,
        catalog: &Catalog,
    ) -> Result<Vec<Variant>, Unconverted> {
        let declared = signature.inputs.as_deref();
        let assembled;
        let values: &[Value] = match data {
            Data::Arguments(values) => values,
            Data::Items(_, items) => {
                assembled = edd::assemble(items.clone(), &slots(declared), catalog)?;
                &assembled
            }
            Data::None | Data::Value(_) => &[],
        };
        let converter = self.converter(catalog);
        // A method that lists no arguments may still take some, if the caller names their types.
        if declared.is_none() && values.iter().all(|value| value.data_type.is_some()) {
            let any = Slot::new(DataTypeId::BaseDataType, Slot::ANY_RANK);
            return values.iter().map(|value| converter.convert(value, &any, None)).collect();
        }
        let declared = declared.unwrap_or_default();
        let (given, names) = (values.len(), listed(declared.iter().map(|(name, _)| name)));
        if given < declared.len() {
            fail!(
                BadArgumentsMissing,
                "the method takes {names}, and {given} arguments were given; add the rest"
            );
        } else if given > declared.len() {
            fail!(
                BadTooManyArguments,
                "the method takes {names}, and {given} arguments were given; send fewer"
            );
        }
        let converted =
            values.iter().zip(declared).zip(1..).map(|((value, (name, slot)), number)| {
                converter
                    .convert(value, slot, None)
                    .map_err(|error| error.at(format!("argument {number} ({})", brief(name))))
            });
        converted.collect()
    }

    /// The method has run. Nothing here may make it look failed, or a host would repeat it.
    async fn conclude_call(
        &self,
        command: &Command,
        called: Called,
        budget: &mut usize,
    ) -> Outcome {
        let mut outcome = Outcome::of_mutation(Ok(called.status));
        if outcome.status.is_bad() {
            let refused =
                called.argument_results.iter().zip(1..).filter(|(status, _)| status.is_bad());
            for (status, number) in refused.take(8) {
                outcome.message += &format!("; argument {number} is {}", status_name(*status));
            }
            return outcome;
        }
        let outputs = async {
            let variants = called.outputs?;
            spend(budget, called.weight)?;
            let mut outputs = Vec::with_capacity(variants.len());
            for variant in &variants {
                let convert = |catalog: &_| from_ua(variant, catalog, budget);
                outputs.push(self.connection.with_types(None, self.deadline(), convert).await?);
            }
            Ok::<_, Failure>(outputs)
        };
        match outputs.await {
            Ok(outputs) => outcome.outputs = outputs,
            Err(failure) => outcome
                .warnings
                .push(format!("the method ran, and its outputs are left out: {failure}")),
        }
        if !command.reply.is_empty() && outcome.warnings.is_empty() {
            match spend(budget, edd::total_size(&command.reply))
                .and_then(|()| edd::pack(&command.reply, &outcome.outputs))
            {
                Ok(bytes) => outcome.response_data = bytes,
                Err(failure) => outcome
                    .warnings
                    .push(format!("the method ran, and its REPLY is left out: {failure}")),
            }
        }
        outcome
    }
}

fn slots(arguments: Option<&[(String, Slot)]>) -> Vec<Slot> {
    arguments.unwrap_or_default().iter().map(|(_, slot)| slot.clone()).collect()
}
