//! From what a person types to the bytes of a REQUEST, and from a REPLY to what a person reads.

use std::collections::HashMap;

use fdi_opcua_eddl::Number;

use super::allowed;
use super::convert::number;
use super::model::{Model, Variable};
use super::plan::{Content, Plan, Planned};
use crate::failure::{Failure, fail};
use crate::text::{brief, listed};
use crate::value::edd::{self, Item};
use crate::value::{Kind, Value};

fn items(planned: &[Planned]) -> Vec<Item> {
    planned.iter().map(|planned| planned.item).collect()
}

impl Plan<'_> {
    /// `given` has a text for each variable of the REQUEST, and for no other.
    pub fn given(
        &self,
        given: &HashMap<String, String>,
        language: &str,
    ) -> Result<Vec<Kind>, Failure> {
        let names =
            || self.request.iter().filter_map(|planned| Some(planned.variable()?.name.as_str()));
        if let Some(stray) = given.keys().filter(|key| names().all(|name| name != *key)).min() {
            fail!(
                BadTooManyArguments,
                "{} is not in the REQUEST, which takes {}",
                brief(stray),
                listed(names())
            );
        }
        let mut values = Vec::new();
        for planned in &self.request {
            let kind = match planned.content {
                Content::Constant(kind) => Ok(kind.clone()),
                Content::Variable(variable) => match given.get(&variable.name) {
                    Some(text) => variable.parse(planned.item, text, language),
                    None => fail!(
                        BadArgumentsMissing,
                        "the REQUEST needs a value; add {}=VALUE",
                        brief(&variable.name)
                    ),
                },
            };
            let fitting = kind.and_then(|kind| edd::pack_one(planned.item, &kind).map(|_| kind));
            values.push(fitting.map_err(|failure| failure.at(brief(planned.name())))?);
        }
        Ok(values)
    }

    /// `values` has one for each item of the REQUEST.
    pub fn pack(&self, values: &[Kind]) -> Result<Vec<u8>, Failure> {
        let packed = |(own, value): (&Planned, _)| {
            edd::pack_one(own.item, value).map_err(|it| it.at(brief(own.name())))
        };
        Ok(self.request.iter().zip(values).map(packed).collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// One value for each item of the REPLY.
    pub fn unpack(&self, bytes: &[u8]) -> Result<Vec<Value>, Failure> {
        edd::unpack(&items(&self.reply), bytes)
    }

    /// What a host would do with the values, and we do not.
    pub fn caveats(&self) -> Vec<String> {
        let raw = self.reply.iter().filter_map(Planned::variable).filter(|v| v.is_shown_raw);
        raw.map(|v| format!("{} is shown without its SCALING_FACTOR", brief(&v.name))).collect()
    }
}

impl Variable {
    /// A host refuses what the file does not allow, and so do we.
    fn parse(&self, item: Item, text: &str, language: &str) -> Result<Kind, Failure> {
        let kind = allowed::parse(item, &self.enumerators, text, language)?;
        if self.enumerators.is_empty() && !allowed::is_in_range(item, &self.ranges, &kind) {
            let (ranges, text) = (listed(&self.ranges), brief(text.trim()));
            fail!(BadOutOfRange, "the EDD allows {ranges}, not {text}");
        }
        Ok(kind)
    }

    /// The texts of the enumerators that a value stands for.
    pub fn enumerator_texts(&self, value: &Value, language: &str) -> Vec<&str> {
        allowed::texts(&self.enumerators, &value.kind, language)
    }
}

impl Model {
    /// The ids that SEMANTIC_MAPs give a variable, and this value of it.
    pub fn semantic_ids(&self, name: &str, value: &Value) -> Vec<&str> {
        let (whole, mut ids) = (number(&value.kind).and_then(Number::whole), Vec::new());
        for target in self.semantics.iter().filter(|own| own.path.to_string() == name) {
            let of_value = target.values.iter().filter(|(own, _)| Some(*own) == whole);
            ids.extend(target.ids.iter().chain(of_value.map(|(_, id)| id)).map(String::as_str));
        }
        ids
    }
}
