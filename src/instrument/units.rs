//! Keeps a number from being sent in another unit or scale than the one in which it was meant.

use std::collections::{BTreeSet, HashMap};

use fdi_opcua_eddl::{Path, Scope};

use super::rules::scale;
use super::run::Run;
use super::work::Work;
use crate::edd::Exchange;
use crate::edd::convert::is_same;
use crate::failure::{Failure, fail};
use crate::text::brief;
use crate::value::Kind;

impl Work {
    /// For each, its unit variable and what its SCALING_FACTOR and CONSTANT_UNIT depend on.
    async fn units_of(&mut self, paths: &[Path]) -> Result<Vec<BTreeSet<Path>>, Failure> {
        let (relations, template) = (self.relations().await?, self.template.clone());
        let meaning = |scope: &Scope, path: &Path| {
            scale(scope, path, template.item_of(scope, path)?)?;
            scope.text(scope.item_at(path)?, "CONSTANT_UNIT").map(drop)
        };
        self.each(paths, meaning).await;
        let units = |path| {
            let mut all = self.consulted(|scope| drop(meaning(scope, path)));
            all.extend(relations.unit_of(path).cloned());
            all
        };
        Ok(paths.iter().map(units).collect())
    }

    /// Null where a value is not known.
    async fn values_now(&mut self, paths: Vec<Path>) -> Vec<(Path, Kind)> {
        let all = self.read(&paths).await.into_iter().zip(paths);
        all.map(|(own, path)| (path, own.good().cloned().unwrap_or_default())).collect()
    }

    fn is_now(&self, path: &Path, meant: &Kind) -> bool {
        self.reading(path).good().is_ok_and(|now| is_same(now, meant))
    }

    /// Before a user's method starts. An action needs none, since nobody else writes while it runs.
    pub(super) async fn note_units(&mut self, run: &mut Run<'_>) {
        let template = self.template.clone();
        let all = self.units_of(&template.parameters).await.unwrap_or_default();
        let units = BTreeSet::from_iter(all.into_iter().flatten());
        run.units.extend(self.values_now(Vec::from_iter(units)).await);
        self.forget();
    }

    /// The units in which a prompt is about to show it.
    pub(super) async fn units_shown(&mut self, path: &Path) -> Result<Vec<(Path, Kind)>, Failure> {
        let units = self.units_of(std::slice::from_ref(path)).await?.swap_remove(0);
        Ok(self.values_now(Vec::from_iter(units)).await)
    }

    /// Before a method's Write or call with the `given` values. `unsent` is what it has assigned
    /// beside them. Gives the noted units that still hold.
    pub(super) async fn check_method_units(
        &mut self,
        exchange: &Exchange,
        given: &[(Path, Kind)],
        unsent: &HashMap<Path, Kind>,
        run: &Run<'_>,
    ) -> Result<Vec<Path>, Failure> {
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        let units = self.units_of(&paths).await?;
        let noted = Vec::from_iter(run.units.keys().cloned());
        let assigned = units.iter().flatten().filter(|own| unsent.contains_key(own));
        self.fetch(noted.iter().chain(assigned).cloned().collect()).await;
        let sent = |unit: &Path| given.iter().find(|(own, _)| own == unit).map(|(_, value)| value);
        for ((path, value), units) in given.iter().zip(&units) {
            let name = brief(path);
            for unit in units.iter().filter(|unit| sent(unit).is_none()) {
                let (title, shown) = (exchange.title(), brief(unit));
                if unsent.get(unit).is_some_and(|meant| !self.is_now(unit, meant)) {
                    fail!(
                        BadDominantValueChanged,
                        "the method has changed {shown}, which decides the unit of {name}, and {title} does not send that; write {shown} first"
                    );
                } else if run.units.get(unit).is_some_and(|then| !self.is_now(unit, then)) {
                    fail!(
                        BadDominantValueChanged,
                        "{shown}, which decides the unit of {name}, has changed while the method ran, or cannot be read; run it again"
                    );
                }
            }
            let typed = run.typed.get(path).filter(|own| is_same(&own.raw, value));
            for (unit, then) in typed.iter().flat_map(|own| &own.under) {
                if !sent(unit).map_or_else(|| self.is_now(unit, then), |now| is_same(now, then)) {
                    fail!(
                        BadDominantValueChanged,
                        "{name} was typed for another {}; have the method ask for it after it has settled that",
                        brief(unit)
                    );
                }
            }
        }
        Ok(noted.into_iter().filter(|own| self.is_now(own, &run.units[own])).collect())
    }

    /// A method knows what its own commands do to the units.
    pub(super) async fn renew_units(&mut self, units: Vec<Path>, run: &mut Run<'_>) {
        run.units.extend(self.values_now(units).await);
    }

    /// `filled` are the items of the REQUESTs that nobody gave, and `sent` are all of them.
    pub(super) async fn check_filled_units(
        &mut self,
        filled: &[Path],
        sent: &[&Path],
    ) -> Result<(), Failure> {
        if let Some((at, (_, misfit))) = self.unit_misfits(filled).await.pop() {
            return Err(misfit.at(format!("the command also sends {}", brief(&filled[at]))));
        }
        for (path, units) in filled.iter().zip(self.units_of(filled).await?) {
            for unit in units.into_iter().filter(|own| sent.contains(&own)) {
                let Some(coming) = self.coming.remove(&unit) else { continue };
                self.fetch(vec![unit.clone()]).await;
                let stays = self.is_now(&unit, &coming);
                self.coming.insert(unit.clone(), coming);
                if !stays {
                    fail!(
                        BadArgumentsMissing,
                        "the command also sends {}, which the device has for another {}; give it too",
                        brief(path),
                        brief(unit)
                    );
                }
            }
        }
        Ok(())
    }
}
