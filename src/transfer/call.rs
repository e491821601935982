//! The Call service.

use std::sync::Arc;

use opcua::types::{
    BrowseDirection, CallMethodRequest, DataTypeId, NodeId, ReferenceTypeId, StatusCode, Variant,
};
use tokio::time::Instant;

use super::locate::Located;
use super::read::spend;
use super::target::Scope;
use super::{Command, Data, Outcome, Sent};
use crate::failure::{Delivery, Failure, fail, status_name, without_flags};
use crate::profile::NodeRef;
use crate::session::{Recency, Signature, along, node_bytes};
use crate::text::{brief, listed};
use crate::ua::client::Called;
use crate::value::{Catalog, Slot, Unconverted, Value, edd};

/// For one call's outputs, of which a device may give a million.
const MAX_WARNINGS: usize = 16;

impl Scope<'_> {
    pub async fn call(&self, command: &Command, budget: &mut usize) -> Outcome {
        let recency = command.data.recency(Instant::now());
        let prepared = self.prepare(|| async {
            let located = self.locate_one(&command.header).await?;
            Ok((self.prepare_call(command, &located, recency).await, located))
        });
        let (prepared, located) = match prepared.await.flatten() {
            Ok(prepared) => prepared,
            Err(failure) => return Outcome::not_sent(failure),
        };
        let mut outcome = match prepared {
            Ok((request, sent)) => match self.connection.link.call(request, self.cutoff).await {
                Ok(called) => Outcome { sent, ..self.conclude_call(command, called, budget).await },
                Err(error) => Outcome { sent, ..Outcome::of_mutation(Err(error)) },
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
        outcome.node.iter().for_each(|method| self.learn_from_call(method, &outcome));
        outcome
    }

    fn learn_from_call(&self, method: &NodeId, outcome: &Outcome) {
        let caches = &self.connection.caches;
        match without_flags(outcome.status) {
            StatusCode::BadMethodInvalid
            | StatusCode::BadTypeMismatch
            | StatusCode::BadArgumentsMissing
            | StatusCode::BadTooManyArguments
                if outcome.delivery == Delivery::Answered =>
            {
                caches.forget()
            }
            status if status.is_bad() => caches.model().signatures.remove(method),
            _ => {}
        }
        caches.notice(method, outcome.status);
    }

    async fn prepare_call(
        &self,
        command: &Command,
        located: &Located,
        recency: Recency,
    ) -> Result<(CallMethodRequest, Option<Box<Sent>>), Failure> {
        let method_id = located.only_node()?.clone();
        let (signature, object_id) = self.method_and_object(located, recency).await?;
        let converted = self.connection.with_types(None, recency, self.deadline(), |catalog| {
            if !command.reply.is_empty() {
                edd::check_outputs(&command.reply, &slots(signature.outputs.as_deref()), catalog)?;
            }
            let arguments = self.arguments(&command.data, &signature, catalog)?;
            Ok((Sent::of(&command.data, &arguments, None, catalog), arguments))
        });
        let (sent, arguments) = converted.await?;
        Ok((CallMethodRequest { object_id, method_id, input_arguments: Some(arguments) }, sent))
    }

    pub async fn method_and_object(
        &self,
        located: &Located,
        recency: Recency,
    ) -> Result<(Arc<Signature>, NodeId), Failure> {
        let method = located.only_node()?;
        let signature = self.connection.signature(method, recency, self.deadline()).await?;
        let object = match located {
            Located::Path(resolved) if let Some(parent) = &resolved.parent => parent.clone(),
            _ => self.only_parent(method).await?,
        };
        Ok((signature, object))
    }

    async fn only_parent(&self, method: &NodeId) -> Result<NodeId, Failure> {
        let model = self.connection.caches.model();
        if let Some(parent) = model.method_parents.get(method, Recency::FOR_CHANGE) {
            return Ok(parent);
        }
        let owners = along(method, ReferenceTypeId::HasComponent, BrowseDirection::Inverse);
        let owners = self.connection.browse_one(owners, self.deadline()).await?;
        let parents: Vec<NodeId> = owners.into_iter().map(|owner| owner.node_id.node_id).collect();
        match parents.split_first() {
            Some((first, others)) if others.iter().all(|other| other == first) => {
                let bytes = node_bytes(method) + node_bytes(first);
                model.method_parents.insert(method.clone(), first.clone(), bytes);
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
        let variants = called.outputs.and_then(|all| spend(budget, called.weight).map(|()| all));
        let mut is_whole = variants.is_ok();
        if let Err(failure) = &variants {
            outcome
                .warnings
                .push(format!("the method ran, and its outputs are left out: {failure}"));
        }
        for (variant, number) in variants.into_iter().flatten().zip(1..) {
            let decoded = async {
                let (value, weight, warning) = self.decoded(&variant?, None, *budget).await?;
                spend(budget, weight).map(|()| (value, warning))
            };
            let (value, warning) = decoded.await.unwrap_or_else(|failure| {
                is_whole = false;
                let warning =
                    format!("the method ran, and output {number} is left null: {failure}");
                (Value::default(), Some(warning))
            });
            outcome.outputs.push(value);
            if outcome.warnings.len() < MAX_WARNINGS {
                outcome.warnings.extend(warning);
            }
        }
        if !command.reply.is_empty() && is_whole {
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
