//! What holds for every instrument of one EDD: its parameters, and the commands that carry them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use fdi_opcua_eddl::{Edd, Item, Known, Name, Path, Problem, Scope, Unknown};

use super::relations::Relations;
use crate::edd::{Exchange, carried, item_of, service_of};
use crate::failure::{Failure, fail, failure};
use crate::profile::{Header, Service};
use crate::text::brief;
use crate::value::edd::{self, YearBase};

/// Each costs memory in every answer that has them all.
const MAX_PARAMETERS: usize = 200_000;
const DATA_KINDS: [&str; 3] = ["VARIABLE", "RECORD", "ARRAY"];

pub(crate) struct Template {
    pub edd: Arc<Edd>,
    pub year_base: YearBase,
    /// In the order of the source.
    pub parameters: Vec<Path>,
    /// `None` where they depend on values.
    pub relations: Option<Arc<Relations>>,
    /// The HEADERs of its Writes and calls, as far as they depend on no value.
    pub changes: Arc<[Header]>,
    readers: Routes,
    writers: Routes,
}

#[derive(Default)]
struct Routes {
    fixed: HashMap<Path, Vec<Route>>,
    /// Commands whose items depend on values, by each item that they may carry.
    conditional: HashMap<Name, Vec<usize>>,
}

/// A transaction that carries a value. The least is the best.
#[derive(Clone)]
struct Route {
    size: usize,
    /// The command's place among the items.
    place: usize,
    number: i128,
    /// Where it depends on no value.
    exchange: Option<Arc<Exchange>>,
}

impl Template {
    pub fn new(edd: Arc<Edd>, year_base: YearBase) -> Self {
        let (readers, writers, parameters, changes) = Default::default();
        let relations = Relations::of(&Scope::new(&edd, &(), "en")).ok().map(Arc::new);
        let mut template =
            Self { edd: edd.clone(), year_base, parameters, relations, changes, readers, writers };
        let mut changes = Vec::new();
        for (place, item) in edd.items().iter().enumerate().filter(|(_, it)| it.kind == "COMMAND") {
            template.add_routes(&Scope::new(&edd, &(), "en"), place, item, &mut changes);
        }
        template.changes = changes.into();
        template.parameters = template.list_parameters();
        template
    }

    fn add_routes<'a>(
        &mut self,
        scope: &Scope<'a>,
        place: usize,
        command: &'a Item,
        changes: &mut Vec<Header>,
    ) {
        let known = service_of(scope, command).ok();
        let transactions = scope.transactions(command).unwrap_or_default();
        let exchanges = transactions.iter().filter_map(|own| {
            let exchange = Exchange::of(scope, command, Some(own.number), self.year_base).ok()?;
            Some((own.number, Arc::new(exchange)))
        });
        let exchanges = HashMap::<_, _>::from_iter(exchanges);
        let header = exchanges.values().next().map(|own| own.header.parsed.clone());
        changes.extend(header.filter(|header| header.service != Service::Read));
        for (service, list, routes) in [
            (Service::Read, "REPLY", &mut self.readers),
            (Service::Write, "REQUEST", &mut self.writers),
        ] {
            match known.map(|known| (known == service).then(|| carried(scope, command, service))) {
                Some(None) => {}
                Some(Some(Ok(transactions))) => {
                    for (number, paths) in transactions {
                        let exchange = exchanges.get(&number).cloned();
                        let route = Route { size: paths.len(), place, number, exchange };
                        for path in paths {
                            routes.fixed.entry(path).or_default().push(route.clone());
                        }
                    }
                }
                _ => {
                    for name in scope.edd().mentions(command, list) {
                        routes.conditional.entry(name).or_default().push(place);
                    }
                }
            }
        }
    }

    /// An item that is only the type of members or elements has no value of its own.
    fn list_parameters(&self) -> Vec<Path> {
        let items = || self.edd.items().iter().filter(|item| DATA_KINDS.contains(&item.kind));
        let mut types = HashSet::new();
        for item in items().filter(|item| item.kind != "VARIABLE") {
            let scope = Scope::new(&self.edd, &(), "en");
            let members = scope.rows(item, "MEMBERS").unwrap_or_default();
            types.extend(members.into_iter().filter_map(|row| row.path).map(|path| path.item));
            types.extend(scope.reference(item, "TYPE").ok().flatten().map(|path| path.item));
        }
        let leaves = items().flat_map(|item| {
            Scope::new(&self.edd, &(), "en").leaves(&Path::from(&*item.name)).unwrap_or_default()
        });
        let own = leaves.filter(|path| !types.contains(&path.item) || self.has_command(path));
        own.take(MAX_PARAMETERS).collect()
    }

    pub(super) fn item_of(&self, scope: &Scope, path: &Path) -> Known<edd::Item> {
        Ok(edd::Item { year_base: self.year_base, ..item_of(scope, path)? })
    }

    fn routes(&self, service: Service) -> &Routes {
        if service == Service::Read { &self.readers } else { &self.writers }
    }

    /// Whether some command may read it, or else write it.
    pub fn has_route(&self, path: &Path, service: Service) -> bool {
        let Routes { fixed, conditional } = self.routes(service);
        fixed.contains_key(path) || conditional.contains_key(&path.item)
    }

    fn has_command(&self, path: &Path) -> bool {
        self.has_route(path, Service::Read) || self.has_route(path, Service::Write)
    }

    pub fn lives_in_host(&self, scope: &Scope, path: &Path) -> Known<bool> {
        Ok(!self.has_command(path) || has_class(scope, path, "LOCAL")?)
    }

    /// The transaction with the fewest items, and then the first, that carries all of `paths`.
    /// With `may_guess`, a command whose items cannot be evaluated is passed over if another will do.
    pub fn choose(
        &self,
        scope: &Scope,
        paths: &[Path],
        service: Service,
        may_guess: bool,
    ) -> Known<Option<Arc<Exchange>>> {
        let (Some(path), routes) = (paths.first(), self.routes(service)) else { return Ok(None) };
        let mut all = routes.fixed.get(path).cloned().unwrap_or_default();
        let mut obstacle = None;
        for &place in routes.conditional.get(&path.item).into_iter().flatten() {
            let command = &scope.edd().items()[place];
            let transactions = service_of(scope, command).and_then(|own| match own == service {
                true => carried(scope, command, service),
                false => Ok(Vec::new()),
            });
            match transactions {
                Ok(transactions) => {
                    all.extend(transactions.into_iter().filter(|(_, own)| own.contains(path)).map(
                        |(number, own)| Route { size: own.len(), place, number, exchange: None },
                    ))
                }
                Err(needs @ Unknown::Needs(_)) if !may_guess => return Err(needs),
                Err(unknown) => obstacle = obstacle.or(Some(unknown)),
            }
        }
        all.sort_by_key(|route| (route.size, route.place, route.number));
        for Route { place, number, exchange, .. } in all {
            let command = &scope.edd().items()[place];
            let evaluate = || Exchange::of(scope, command, Some(number), self.year_base);
            match exchange.map_or_else(|| evaluate().map(Arc::new), Ok) {
                Ok(own) if paths[1..].iter().all(|path| own.sent().any(|it| it == path)) => {
                    return Ok(Some(own));
                }
                Ok(_) => {}
                Err(needs @ Unknown::Needs(_)) if !may_guess => return Err(needs),
                Err(unknown) => obstacle = obstacle.or(Some(unknown)),
            }
        }
        obstacle.filter(|_| paths.len() == 1).map_or(Ok(None), Err)
    }

    pub fn placed(&self, problem: &Problem) -> String {
        placed(&self.edd, problem)
    }

    pub fn fault(&self, problem: &Problem) -> Failure {
        failure!(BadConfigurationError, "{}", self.placed(problem))
    }

    /// A name as a caller gives it, of which only the first item is known to exist.
    pub fn path(&self, name: &str) -> Result<Path, Failure> {
        let path: Path = name.parse().map_err(|why| failure!(BadBrowseNameInvalid, "{why}"))?;
        if self.edd.item(&path.item).is_none() {
            let remedy = "see instrument show for its parameters";
            let remedy = self.edd.suggestion(&path.item, &DATA_KINDS, remedy);
            fail!(BadNoMatch, "the EDD has no {}; {remedy}", brief(&path.item));
        }
        Ok(path)
    }
}

/// The items that describe a value: its variable, and each record or array that holds it.
pub(super) fn lineage<'a>(scope: &Scope<'a>, path: &Path) -> Known<Vec<&'a Item>> {
    let prefix =
        |length: usize| Path { item: path.item.clone(), steps: path.steps[..length].to_vec() };
    (0..=path.steps.len()).rev().map(|length| scope.item_at(&prefix(length))).collect()
}

pub(super) fn has_class(scope: &Scope, path: &Path, class: &str) -> Known<bool> {
    for item in lineage(scope, path)? {
        if scope.words(item, "CLASS")?.iter().any(|own| **own == *class) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The problem with its file and line.
pub(super) fn placed(edd: &Edd, problem: &Problem) -> String {
    let place = edd.sources.place(problem.span);
    match problem.span == Default::default() {
        true => problem.message.to_string(),
        false => format!("{}:{}: {}", brief(place.file), place.line, problem.message),
    }
}
