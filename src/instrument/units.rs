//! Keeps a method from writing a number in another unit than the one in which it got it.

use std::collections::HashMap;

use fdi_opcua_eddl::Path;

use super::run::Run;
use super::work::Work;
use crate::edd::Exchange;
use crate::edd::convert::is_same;
use crate::failure::{Failure, fail};
use crate::text::brief;
use crate::value::Kind;

impl Work {
    /// The variables that hold the units of these.
    pub(super) async fn unit_holders(&mut self, paths: &[Path]) -> Vec<Path> {
        let relations = self.relations().await.unwrap_or_default();
        paths.iter().filter_map(|path| relations.unit_of(path)).cloned().collect()
    }

    /// Notes the units that the method does not know yet. An action needs none, since no other
    /// caller writes while it runs.
    pub(super) async fn note_units(&mut self, mut holders: Vec<Path>, run: &mut Run<'_>) {
        holders.retain(|own| run.user.is_some() && !run.units.contains_key(own));
        for (reading, holder) in self.read(&holders).await.into_iter().zip(holders) {
            run.units.insert(holder, reading.good().cloned().unwrap_or_default());
        }
    }

    /// Before a Write or call with the `given` values. `unsent` is what the method has assigned
    /// beside them. Gives the noted units that still hold.
    pub(super) async fn check_method_units(
        &mut self,
        exchange: &Exchange,
        given: &[(Path, Kind)],
        unsent: &HashMap<Path, Kind>,
        run: &Run<'_>,
    ) -> Result<Vec<Path>, Failure> {
        let (relations, noted) =
            (self.relations().await?, Vec::from_iter(run.units.keys().cloned()));
        let holds = |work: &Self, holder: &Path, meant: &Kind| {
            work.reading(holder).good().is_ok_and(|now| is_same(now, meant))
        };
        let own_units = given.iter().filter_map(|(path, _)| Some((path, relations.unit_of(path)?)));
        let own_units = Vec::from_iter(own_units);
        let assigned = own_units.iter().map(|(_, it)| *it).filter(|it| unsent.contains_key(it));
        self.fetch(noted.iter().chain(assigned).cloned().collect()).await;
        for (path, holder) in own_units {
            let (name, unit) = (brief(path), brief(holder));
            if given.iter().any(|(own, _)| own == holder) {
                continue;
            } else if unsent.get(holder).is_some_and(|meant| !holds(self, holder, meant)) {
                fail!(
                    BadDominantValueChanged,
                    "the method has changed {unit}, the unit of {name}, and {} does not send that; write {unit} first",
                    exchange.title()
                );
            } else if run.units.get(holder).is_some_and(|then| !holds(self, holder, then)) {
                fail!(
                    BadDominantValueChanged,
                    "{unit}, the unit of {name}, has changed while the method ran, or cannot be read; run it again"
                );
            }
        }
        Ok(noted.into_iter().filter(|own| holds(self, own, &run.units[own])).collect())
    }

    /// A method knows what its own commands do to the units.
    pub(super) async fn renew_units(&mut self, holders: Vec<Path>, run: &mut Run<'_>) {
        holders.iter().for_each(|own| drop(run.units.remove(own)));
        self.note_units(holders, run).await;
    }
}
