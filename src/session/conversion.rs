//! Gives a conversion the device's data types that it needs, as they are now.

use std::sync::Arc;

use opcua::types::NodeId;
use tokio::time::Instant;

use super::model::Model;
use super::statement::{Learnt, Statement};
use super::types::Learner;
use super::{Connection, Recency};
use crate::failure::{Failure, fail};
use crate::value::{Catalog, DataType, Missing, Unconverted};

/// The most types that one value may need.
const MAX_TYPES_PER_VALUE: usize = 1024;
/// How often a conversion starts again because a definition has changed.
const MAX_ATTEMPTS: usize = 3;

/// The types of one conversion, and what they rest on.
#[derive(Default)]
struct Gathered {
    catalog: Catalog,
    evidence: Vec<Arc<Statement>>,
    count: usize,
}

impl Gathered {
    /// Also takes the cached types of its fields, which saves converting again for each.
    fn add(&mut self, fact: Missing, learnt: Learnt<DataType>, model: &Model) {
        let mut open = vec![(fact, learnt)];
        while let Some((fact, learnt)) = open.pop() {
            self.catalog.learn(fact, learnt.fact.clone());
            self.evidence.extend(learnt.evidence);
            self.count += 1;
            let DataType::Structure(layout) = learnt.fact else { continue };
            for field in &layout.fields {
                if self.count + open.len() < MAX_TYPES_PER_VALUE / 2
                    && let Err(Unconverted::Missing(fact)) =
                        self.catalog.data_type(&field.data_type)
                    && open.iter().all(|(other, _)| *other != fact)
                    && let Some(learnt) = model.types.get(&fact, Recency::FOR_READ)
                {
                    open.push((fact, learnt));
                }
            }
        }
    }
}

impl Connection {
    /// Runs `convert` until it lacks nothing. `variable` is the node whose value it converts.
    ///
    /// Its result, a refusal too, stands only once the definitions that it used are as recent as
    /// `recency` asks. So it may run several times, and must have no effect but its result.
    pub async fn with_types<T>(
        self: &Arc<Self>,
        variable: Option<&NodeId>,
        recency: Recency,
        deadline: Instant,
        mut convert: impl FnMut(&Catalog) -> Result<T, Unconverted>,
    ) -> Result<T, Failure> {
        match convert(&Catalog::default()) {
            Ok(value) => return Ok(value),
            Err(Unconverted::Refused(failure)) => return Err(failure),
            Err(Unconverted::Missing(_)) => {}
        }
        // Boxed, so that the rare case does not set the size of every caller's future.
        Box::pin(self.with_own_types(variable, recency, deadline, convert)).await
    }

    async fn with_own_types<T>(
        self: &Arc<Self>,
        variable: Option<&NodeId>,
        recency: Recency,
        deadline: Instant,
        mut convert: impl FnMut(&Catalog) -> Result<T, Unconverted>,
    ) -> Result<T, Failure> {
        for _ in 0..MAX_ATTEMPTS {
            let (model, mut types) = (self.caches.model(), Gathered::default());
            let learner = Learner { connection: self, model: &model, deadline };
            let converted = loop {
                match convert(&types.catalog) {
                    Ok(value) => break Ok(value),
                    Err(Unconverted::Refused(failure)) => break Err(failure),
                    Err(_) if types.count >= MAX_TYPES_PER_VALUE => fail!(
                        BadEncodingLimitsExceeded,
                        "the value has more than {MAX_TYPES_PER_VALUE} types; address a part of it"
                    ),
                    Err(Unconverted::Missing(fact)) => {
                        let learnt = learner.learn(&fact, variable).await?;
                        types.add(fact, learnt, &model);
                    }
                }
            };
            if self.confirm(&types.evidence, recency, deadline).await? {
                return converted;
            }
            self.caches.outdate(&model);
        }
        fail!(BadInvalidState, "the device keeps changing the value's type; try again later")
    }
}
