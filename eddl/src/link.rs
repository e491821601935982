//! Gathers the items of a file, its imports and its dictionaries, and applies LIKE.

use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};

use crate::edd::Edd;
use crate::parse::{Names, Parser};
use crate::preprocess::{self, Options};
use crate::problem::{Problem, Problems};
use crate::source::{MAX_BYTES, Sources, Span};
use crate::syntax::{Identity, Import, Item, Name, Unit, Verb};
use crate::wording::{MAX_SUGGESTIONS, brief, listed, remedy};
use crate::{files, lexer, patch};

const MAX_ITEMS: usize = 1_000_000;
const MAX_IMPORTS: usize = 1_000;
const MAX_IMPORT_DEPTH: usize = 32;

pub(crate) struct Linker<'a> {
    edd: &'a mut Edd,
    options: &'a Options,
    problems: &'a mut Problems,
    names: Names,
    library: Option<HashMap<Identity, Vec<PathBuf>>>,
    /// The identities being imported, outermost first.
    open: Vec<Identity>,
    imports: usize,
    work: usize,
    /// Reported after the checks, which say what names depend on them.
    pub missing_imports: Vec<Problem>,
}

fn stand_in(kind: &'static str, name: Name, span: Span) -> Item {
    let message = format!(
        "cannot evaluate {}, which is imported; give its folder with --imports",
        brief(&name)
    );
    let doubt = Some(Box::new(Problem::warning(span, message)));
    Item {
        kind,
        name,
        span,
        of: None,
        like: None,
        parameters: Vec::new(),
        body: Vec::new(),
        doubt,
        is_patched: false,
        spelling: 0,
    }
}

/// Whether two imports brought one item, and neither changed it.
fn is_same_twice(sources: &Sources, a: &Item, b: &Item) -> bool {
    let place = |span| Some(sources.place(span)).map(|own| (own.file, own.line, own.column));
    !a.is_patched
        && !b.is_patched
        && a.spelling == b.spelling
        && sources.file_number(a.span) != sources.file_number(b.span)
        && place(a.span) == place(b.span)
}

impl<'a> Linker<'a> {
    pub fn new(edd: &'a mut Edd, options: &'a Options, problems: &'a mut Problems) -> Self {
        let (names, open, missing_imports) = Default::default();
        Self {
            edd,
            options,
            problems,
            names,
            library: None,
            open,
            imports: 0,
            work: 0,
            missing_imports,
        }
    }

    pub fn link(&mut self, path: &Path, text: &str) -> Result<(), Problem> {
        let unit = self.unit(path, text)?;
        self.edd.identity = unit.identity.clone();
        let items = self.items(unit)?;
        self.define(items);
        self.resolve_likes()
    }

    pub fn read_dictionaries(&mut self) -> Result<(), String> {
        for given in &self.options.dictionaries {
            let mut paths = files::with_extension(given, &["dct", "dc8"])
                .unwrap_or_else(|_| vec![given.clone()]);
            // The UTF-8 edition has more languages, so it comes last.
            paths.sort_by_key(|path| {
                path.extension().is_some_and(|own| own.eq_ignore_ascii_case("dc8"))
            });
            for path in paths {
                let (text, sources) = (files::load(&path)?, &mut self.edd.sources);
                if sources.bytes() + text.len() > MAX_BYTES {
                    return Err(format!(
                        "the dictionaries pass {} MiB; give fewer",
                        MAX_BYTES >> 20
                    ));
                }
                let span = sources.add_file(path.display().to_string(), &text);
                let tokens = lexer::tokens(sources, span);
                for (id, key, literal) in
                    Parser::new(sources, &tokens, &mut self.names).dictionary(self.problems)
                {
                    self.edd.dictionary_ids.insert(id, key.clone());
                    self.edd.dictionary.insert(key, literal);
                }
                self.edd.has_dictionary = true;
            }
        }
        Ok(())
    }

    fn unit(&mut self, path: &Path, text: &str) -> Result<Unit, Problem> {
        let tokens =
            preprocess::run(&mut self.edd.sources, path, text, self.options, self.problems)?;
        self.work += if self.open.is_empty() { 0 } else { tokens.len() };
        let mut parser = Parser::new(&self.edd.sources, &tokens, &mut self.names);
        parser.is_import = !self.open.is_empty();
        parser.unit(self.problems)
    }

    fn items(&mut self, mut unit: Unit) -> Result<Vec<Item>, Problem> {
        let mut items = Vec::new();
        self.open.push(unit.identity);
        let mut supplied = Vec::new();
        for import in &unit.imports {
            let brought = self.import(import)?;
            supplied.push(brought.is_some());
            items.extend(brought.unwrap_or_else(|| self.stand_ins(import)));
        }
        // An import may redefine what another one brings.
        let (mut items, mut places) = self.distinct(items);
        for (import, is_supplied) in unit.imports.into_iter().zip(supplied) {
            self.redefine(&mut items, &mut places, import, is_supplied)?;
        }
        let mut items = Vec::from_iter(items.into_iter().flatten());
        self.open.pop();
        if items.is_empty() {
            items = unit.items
        } else {
            items.append(&mut unit.items)
        }
        match items.get(MAX_ITEMS) {
            Some(item) => Err(Problem::error(
                item.span,
                format!("the EDD passes the limit of {MAX_ITEMS} items; split it"),
            )),
            None => Ok(items),
        }
    }

    /// An import names an identity, so each source in the folders is asked for its own.
    fn source_of(&mut self, import: &Import) -> Result<Option<PathBuf>, Problem> {
        if self.library.is_none() {
            let mut library = HashMap::<_, Vec<_>>::default();
            for folder in &self.options.import_folders {
                let paths = files::with_extension(folder, &["ddl", "edd"]).map_err(|error| {
                    Problem::error(
                        import.span,
                        format!(
                            "cannot look for imports in {}: {error}; check the path",
                            brief(folder.display())
                        ),
                    )
                })?;
                for path in paths {
                    if let Some(identity) = self.identity_of(&path) {
                        library.entry(identity).or_default().push(path);
                    }
                }
            }
            self.library = Some(library);
        }
        match self.library.as_ref().and_then(|all| all.get(&import.identity)).map(Vec::as_slice) {
            Some([first, second, ..]) if first.parent() == second.parent() && first != second => {
                let both = listed([first.display(), second.display()]);
                Err(Problem::error(
                    import.span,
                    format!("{both} both have this identity; remove one"),
                ))
            }
            found => Ok(found.and_then(<[_]>::first).cloned()),
        }
    }

    fn identity_of(&self, path: &Path) -> Option<Identity> {
        let (text, mut sources) = (files::load(path).ok()?, Sources::default());
        let tokens =
            preprocess::run(&mut sources, path, &text, self.options, &mut Problems::default())
                .ok()?;
        Parser::new(&sources, &tokens, &mut Names::default()).identity()
    }

    fn import(&mut self, import: &Import) -> Result<Option<Vec<Item>>, Problem> {
        let (span, identity) = (import.span, listed(&import.identity));
        if self.open.contains(&import.identity) && !self.options.import_folders.is_empty() {
            return Err(Problem::error(
                span,
                format!("the imports of {identity} form a cycle; break it"),
            ));
        }
        let Some(path) = self.source_of(import)? else { return Ok(None) };
        self.imports += 1;
        if self.imports > MAX_IMPORTS
            || self.open.len() > MAX_IMPORT_DEPTH
            || self.edd.sources.bytes() > 2 * MAX_BYTES
        {
            let message = format!(
                "that passes the limit of {MAX_IMPORTS} imports, {MAX_IMPORT_DEPTH} deep, or {} MiB; use fewer",
                MAX_BYTES >> 19
            );
            return Err(Problem::error(span, message));
        }
        let text = files::load(&path).map_err(|why| Problem::error(span, why))?;
        let unit = self.unit(&path, &text)?;
        let mut items = self.items(unit)?;
        let wanted = HashSet::from_iter(
            import
                .wanted
                .iter()
                .map(|(kind, name)| (*kind, name.as_ref().map(|(name, _)| name.clone()))),
        );
        items.retain(|item| {
            let kind = Some(item.kind);
            [(None, None), (kind, None), (kind, Some(item.name.clone()))]
                .iter()
                .any(|own| wanted.contains(own))
        });
        let places =
            HashMap::from_iter(items.iter().enumerate().map(|(at, item)| (item.name.clone(), at)));
        for (name, span) in import.wanted.iter().filter_map(|(_, name)| name.as_ref()) {
            self.look_up(&places, name, *span);
        }
        Ok(Some(items))
    }

    /// Without the items that were brought twice, and with the place of each name.
    fn distinct(&self, all: Vec<Item>) -> (Vec<Option<Item>>, HashMap<Name, usize>) {
        let (mut items, mut places) = (Vec::<Option<Item>>::new(), HashMap::default());
        for item in all {
            let at = *places.entry(item.name.clone()).or_insert(items.len());
            match items.get_mut(at).and_then(Option::as_mut) {
                Some(first) if first.is_stand_in() => *first = item,
                Some(first)
                    if item.is_stand_in() || is_same_twice(&self.edd.sources, first, &item) => {}
                _ => items.push(Some(item)),
            }
        }
        (items, places)
    }

    fn redefine(
        &mut self,
        items: &mut Vec<Option<Item>>,
        places: &mut HashMap<Name, usize>,
        import: Import,
        is_supplied: bool,
    ) -> Result<(), Problem> {
        for (verb, change) in import.redefinitions {
            // What says ADD, DELETE or REDEFINE inside needs the rest of its original.
            let is_patch =
                verb == Verb::Redefine && change.like.is_none() && patch::has_verbs(&change.body);
            let verb = if is_patch { Verb::None } else { verb };
            let at = match verb {
                Verb::Add => None,
                _ if is_supplied => self.look_up(places, &change.name, change.span),
                _ => places.get(&change.name).copied(),
            };
            let Some(place) = at.and_then(|at| items.get_mut(at)) else {
                if verb != Verb::Delete {
                    places.insert(change.name.clone(), items.len());
                    items.push(Some(if verb == Verb::None {
                        stand_in(change.kind, change.name, change.span)
                    } else {
                        change
                    }));
                }
                continue;
            };
            match (verb, &mut *place) {
                (Verb::None, Some(item)) if !patch::fits(change.kind, item.kind) => {
                    let message =
                        format!("{} is a {}; write that before it", brief(&item.name), item.kind);
                    let problem = Problem::error(change.span, message);
                    item.doubt = Some(Box::new(problem.clone()));
                    self.problems.add(problem);
                }
                (Verb::Delete, _) => *place = None,
                (Verb::None, Some(item)) if item.like.is_some() => item.body.extend(change.body),
                (Verb::None, Some(item)) if !item.is_stand_in() => {
                    patch::apply(&mut item.body, &change.body, &mut self.work)
                }
                (Verb::None, _) => {}
                _ => *place = Some(change),
            }
            place.iter_mut().for_each(|item| item.is_patched = true);
        }
        if let Some(fault) = import.fault {
            self.work += items.len();
            items.iter_mut().flatten().for_each(|item| item.doubt = Some(Box::new(fault.clone())));
        }
        self.check_work(import.span)
    }

    fn check_work(&self, span: Span) -> Result<(), Problem> {
        match self.work > patch::MAX_WORK {
            true => Err(Problem::error(
                span,
                format!("LIKE and IMPORT pass the limit of {} steps; copy less", patch::MAX_WORK),
            )),
            false => Ok(()),
        }
    }

    fn advice(&self, name: &str, places: &HashMap<Name, usize>) -> String {
        let known = places.keys().take_while(|_| self.problems.errors < MAX_SUGGESTIONS);
        remedy(name, known.map(|own| &**own), "check its spelling, or define it")
    }

    fn look_up(&mut self, places: &HashMap<Name, usize>, name: &str, span: Span) -> Option<usize> {
        if !places.contains_key(name) && !self.edd.has_unnamed_imports {
            let message =
                format!("the import brings no {}; {}", brief(name), self.advice(name, places));
            self.problems.add(Problem::error(span, message));
        }
        places.get(name).copied()
    }

    /// For an import that was not supplied: the items that it names, with nothing known of them.
    fn stand_ins(&mut self, import: &Import) -> Vec<Item> {
        let identity = listed(&import.identity);
        let message = format!(
            "no source with the identity {identity} was supplied; give its folder with --imports"
        );
        self.missing_imports.push(Problem::warning(import.span, message));
        self.edd.has_unnamed_imports |= import.wanted.iter().any(|(_, name)| name.is_none());
        let named = import.wanted.iter().filter_map(|(kind, name)| kind.zip(name.clone()));
        named.map(|(kind, (name, span))| stand_in(kind, name, span)).collect()
    }

    fn define(&mut self, items: Vec<Item>) {
        let edd = &mut *self.edd;
        edd.places.reserve(items.len());
        edd.items.reserve(items.len());
        for item in items {
            let at = *edd.places.entry(item.name.clone()).or_insert(edd.items.len());
            let Some(first) = edd.items.get_mut(at) else {
                edd.items.push(item);
                continue;
            };
            let message =
                format!("{} is defined a second time; remove or rename one", brief(&item.name));
            if item.kind == "SEMANTIC_MAP" && first.kind == item.kind {
                // The examples of IEC 62769-8 do this.
                edd.items.push(item);
            } else if first.is_stand_in() {
                *first = item;
            } else {
                edd.repeated.insert(item.name.clone());
                first.doubt = Some(Box::new(Problem::error(item.span, message.clone())));
                self.problems.add(Problem::error(item.span, message));
            }
        }
    }

    fn resolve_likes(&mut self) -> Result<(), Problem> {
        for first in 0..self.edd.items.len() {
            // Without recursion, since a chain may be as long as the file.
            let (mut chain, mut next) = (Vec::new(), Some(first));
            while let Some(at) = next
                && let Some(original) = self.edd.items[at].like.take()
            {
                next = self.edd.places.get(&original).copied();
                chain.push((at, original, next));
            }
            let mut is_circle = chain.iter().any(|(at, ..)| Some(*at) == next);
            for (at, name, original) in chain.into_iter().rev() {
                let (item, shown) = (&self.edd.items[at], brief(&name));
                let error = |message: String| Problem::error(item.span, message);
                let doubt = match original.map(|original| &self.edd.items[original]) {
                    _ if std::mem::take(&mut is_circle) => {
                        error("it is LIKE itself; break the cycle".into())
                    }
                    None if self.edd.has_unnamed_imports => Problem::warning(
                        item.span,
                        format!(
                            "cannot evaluate {shown}, which is imported or undefined; give its folder with --imports"
                        ),
                    ),
                    None => error(format!(
                        "{shown} is not defined; {}",
                        self.advice(&name, &self.edd.places)
                    )),
                    Some(original) if !patch::fits(item.kind, original.kind) => {
                        error(format!("{shown} is a {}; write that after LIKE", original.kind))
                    }
                    Some(original) => {
                        let doubt = original.doubt.clone().or(item.doubt.clone());
                        let mut copy = Item {
                            name: item.name.clone(),
                            span: item.span,
                            doubt,
                            ..original.clone()
                        };
                        self.work += patch::size(&copy.body) + copy.parameters.len();
                        patch::apply(&mut copy.body, &item.body, &mut self.work);
                        self.check_work(copy.span)?;
                        self.edd.items[at] = copy;
                        continue;
                    }
                };
                if doubt.severity == crate::problem::Severity::Error {
                    self.problems.add(doubt.clone().of(item.kind, &item.name));
                }
                self.edd.items[at].doubt = Some(Box::new(doubt));
            }
        }
        Ok(())
    }
}
