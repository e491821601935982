//! In which order several values are written, and whether all of them can be.

use std::collections::{BTreeSet, HashMap};

use fdi_opcua_eddl::Path;
use opcua::types::StatusCode;

use super::relations::Relations;
use super::rules::{Access, Given, ranges};
use super::work::Work;
use super::write::{Written, abandoned};
use crate::failure::Failure;

/// The places, among the given values, of those that go together.
pub(super) type Step = Vec<usize>;

/// For each value, those that must come before it and have not yet.
struct Graph {
    before: Vec<BTreeSet<usize>>,
    after: Vec<Vec<usize>>,
    open: BTreeSet<usize>,
    ready: BTreeSet<usize>,
}

impl Graph {
    fn new(count: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let (mut before, mut after) = (vec![BTreeSet::new(); count], vec![Vec::new(); count]);
        for (first, second) in edges.filter(|(first, second)| first != second) {
            before[second].insert(first);
            after[first].push(second);
        }
        let ready = (0..count).filter(|at| before[*at].is_empty()).collect();
        Self { before, after, open: (0..count).collect(), ready }
    }

    fn finish(&mut self, step: &[usize]) {
        step.iter().for_each(|at| _ = (self.open.remove(at), self.ready.remove(at)));
        for (at, next) in
            step.iter().flat_map(|at| self.after[*at].iter().map(move |next| (at, next)))
        {
            if self.before[*next].remove(at)
                && self.before[*next].is_empty()
                && self.open.contains(next)
            {
                self.ready.insert(*next);
            }
        }
    }

    /// The first, with those of its command that wait for nothing outside it.
    fn step(&self, first: usize, shared: &BTreeSet<usize>) -> Step {
        let mut step = BTreeSet::from_iter(shared.intersection(&self.open).copied().chain([first]));
        while let Some(&late) =
            step.iter().find(|at| **at != first && !self.before[**at].is_subset(&step))
        {
            step.remove(&late);
        }
        step.into_iter().collect()
    }
}

fn refuse_all(given: &[(Path, Given)], mut failures: HashMap<usize, Failure>) -> Vec<Written> {
    let culprit = failures.keys().min().map_or(0, |at| *at);
    let unsent = |(at, (path, _)): (usize, &(Path, Given))| {
        Written::unsent(path, failures.remove(&at).unwrap_or_else(|| abandoned(&given[culprit].0)))
    };
    given.iter().enumerate().map(unsent).collect()
}

impl Work {
    /// Tries the steps out on the values at hand. An error, for each value, unless all would pass.
    pub(super) async fn order(
        &mut self,
        given: &[(Path, Given)],
    ) -> Result<Vec<Step>, Vec<Written>> {
        if given.len() < 2 || self.line.is_none() {
            return Ok(vec![(0..given.len()).collect()]);
        }
        let steps = self.rehearse(given).await;
        self.coming.clear();
        self.stale.clear();
        steps.map_err(|failures| refuse_all(given, failures))
    }

    pub(super) async fn rehearse(
        &mut self,
        given: &[(Path, Given)],
    ) -> Result<Vec<Step>, HashMap<usize, Failure>> {
        let paths = Vec::from_iter(given.iter().map(|(path, _)| path.clone()));
        let places = HashMap::<_, _>::from_iter(paths.iter().zip(0..));
        let relations = self.relations().await.map_err(|failure| HashMap::from([(0, failure)]))?;
        let edges = self.edges(given, &paths, &places, &relations).await;
        let (mut graph, mut steps, mut failures) =
            (Graph::new(paths.len(), edges.into_iter()), Vec::new(), HashMap::new());
        while !graph.open.is_empty() {
            // In a cycle, as where each end of a range limits the other, one order may still do.
            let candidates = match graph.ready.first() {
                Some(first) => vec![*first],
                None => graph.open.iter().copied().take(16).collect(),
            };
            let mut first_try = None;
            for first in candidates {
                let writers =
                    self.writers(&paths[first..=first]).await.swap_remove(0).unwrap_or_default();
                let sent = writers.iter().flat_map(|own| own.sent());
                let step =
                    graph.step(first, &sent.filter_map(|path| places.get(path).copied()).collect());
                let failed = self.try_step(given, &step).await;
                if failed.is_empty() || first_try.is_none() {
                    let has_passed = failed.is_empty();
                    first_try = Some((step, failed));
                    if has_passed {
                        break;
                    }
                }
            }
            let Some((step, failed)) = first_try else { break };
            let own = Vec::from_iter(step.iter().map(|at| given[*at].clone()));
            self.assume(&own).await;
            self.stale.extend(own.iter().flat_map(|(path, _)| relations.dependents(path)).cloned());
            failures.extend(failed);
            graph.finish(&step);
            steps.push(step);
            tokio::task::yield_now().await;
        }
        if failures.is_empty() { Ok(steps) } else { Err(failures) }
    }

    /// What can only be told once an earlier step is done is checked then.
    async fn try_step(&mut self, given: &[(Path, Given)], step: &[usize]) -> Vec<(usize, Failure)> {
        let own = Vec::from_iter(step.iter().map(|at| given[*at].clone()));
        let earlier = self.coming.clone();
        let (_, checked) = self.check_step(&own).await;
        self.coming = earlier;
        let failed = step.iter().zip(checked).filter_map(|(at, own)| Some((*at, own.err()?)));
        failed
            .filter(|(_, failure)| failure.status != StatusCode::BadDependentValueChanged)
            .collect()
    }

    /// Units, modes and whatever else others depend on come first. A write protection comes last.
    async fn edges(
        &mut self,
        given: &[(Path, Given)],
        paths: &[Path],
        places: &HashMap<&Path, usize>,
        relations: &Relations,
    ) -> Vec<(usize, usize)> {
        let (template, mut edges) = (self.template.clone(), Vec::new());
        let among = |all: BTreeSet<Path>| {
            Vec::from_iter(all.iter().filter_map(|path| places.get(path).copied()))
        };
        let guards_of =
            |work: &Self, path: &Path| among(work.consulted(|scope| drop(Access::of(scope, path))));
        self.check_access(paths).await;
        let guards_now = Vec::from_iter(paths.iter().map(|path| guards_of(self, path)));
        let values = self.assume(given).await;
        let pairs = Vec::from_iter(
            paths.iter().cloned().zip(values.into_iter().map(Result::unwrap_or_default)),
        );
        self.check_limits(&pairs).await;
        self.writers(paths).await;
        let allowed_then = self.check_access(paths).await;
        for (at, path) in paths.iter().enumerate() {
            let dependents =
                relations.dependents(path).into_iter().filter_map(|own| places.get(own));
            edges.extend(dependents.map(|dependent| (at, *dependent)));
            let deciding = self.consulted(|scope| {
                drop((
                    template.form(scope, path),
                    ranges(scope, path),
                    template.writers(scope, relations, path),
                ));
            });
            edges.extend(among(deciding).into_iter().map(|other| (other, at)));
            let guards = guards_of(self, path).into_iter().chain(guards_now[at].iter().copied());
            edges.extend(
                guards
                    .map(|guard| if allowed_then[at].is_ok() { (guard, at) } else { (at, guard) }),
            );
        }
        self.coming.clear();
        edges
    }
}
