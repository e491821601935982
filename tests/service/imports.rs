//! The rules on what may import what, held against the source text.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree};

/// Stands for the files that lie in `src/` itself.
const SINGLE_FILES: &str = "the single files";
/// Stands for lib.rs and fuzzing.rs.
const ROOT: &str = "the crate's root";
const BOTTOM: &[&str] = &["value", "profile", "config", SINGLE_FILES];

/// A part may import those in later rows. Only at the bottom may it import its own row.
const LAYERS: &[&[&str]] = &[
    &[ROOT],
    &["cli"],
    &["app", "simulator"],
    &["front/grpc", "front/opcua", "front/web"],
    &["front/mod.rs", "api"],
    &["model"],
    &["instrument"],
    &["gate"],
    &["audit"],
    &["transfer"],
    &["session"],
    &["security"],
    &["ua/client", "ua/server"],
    &["ua/channel"],
    &["ua/mod.rs", "edd"],
    BOTTOM,
];

fn may_import(from: &str, to: &str) -> bool {
    let row = |part| LAYERS.iter().position(|row| row.contains(&part));
    match (from, to) {
        _ if from == to || from == ROOT || BOTTOM.contains(&to) => true,
        (_, "api") => matches!(from, "cli" | "front/grpc"),
        ("simulator", _) => matches!(to, "ua/server" | "ua/channel" | "ua/mod.rs" | "security"),
        _ => row(from) < row(to),
    }
}

/// With these, a front could reach a device past the gate.
const BEHIND_THE_GATE: [(&str, &str); 5] = [
    ("session", "Pool"),
    ("session", "Dialer"),
    ("session", "Lease"),
    ("ua/client", "Link"),
    ("transfer", "Target"),
];
/// Each with its family, such as `tonic_types`.
const WIRE_CRATES: [&str; 4] = ["tonic", "prost", "http", "hyper"];
/// What `profile/` has that is plain OPC UA.
const NOT_FDI: [&str; 2] = ["IndexRange", "ServerUrl"];

/// The text of each file, by its path in the workspace.
type Sources = BTreeMap<String, String>;
/// The segments of a path.
type Names = Vec<String>;

#[derive(Default)]
struct Module {
    file: String,
    defined: BTreeSet<String>,
    /// What each `use` names, by the name that it gives. One in a function counts for the module.
    uses: Vec<(String, Names)>,
    globs: Vec<Names>,
    /// The paths outside `use`.
    mentions: BTreeSet<Names>,
    /// Each with its items, unless it has a file of its own.
    children: Vec<(String, Option<Vec<Item>>)>,
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        attribute.path().is_ident("cfg")
            && attribute.parse_args::<syn::Ident>().is_ok_and(|condition| condition == "test")
    })
}

impl Module {
    fn add_use(&mut self, mut path: Names, tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(path, &step.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(path.clone(), tree));
            }
            UseTree::Glob(_) => return self.globs.push(path),
            UseTree::Name(last) => (&last.ident, None),
            UseTree::Rename(last) => (&last.ident, Some(last.rename.to_string())),
        };
        if name != "self" {
            path.push(name.to_string());
        }
        self.uses.push((alias.unwrap_or_else(|| path.last().unwrap().clone()), path));
    }

    /// Finds the paths in what syn leaves unparsed. serde names functions in strings.
    fn add_tokens(&mut self, tokens: TokenStream, has_quoted_paths: bool) {
        let (mut path, mut colons) = (Names::new(), 0);
        for token in tokens {
            if matches!(&token, TokenTree::Punct(sign) if sign.as_char() == ':') {
                colons += 1;
                continue;
            }
            if std::mem::take(&mut colons) != 2 {
                self.mentions.insert(std::mem::take(&mut path));
            }
            match token {
                TokenTree::Ident(name) => path.push(name.to_string()),
                TokenTree::Group(group) => self.add_tokens(group.stream(), has_quoted_paths),
                TokenTree::Literal(text) if has_quoted_paths => {
                    let text = text.to_string();
                    self.mentions
                        .insert(text.trim_matches('"').split("::").map(Into::into).collect());
                }
                _ => {}
            }
        }
        self.mentions.insert(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(it) => (&it.attrs, Some(&it.ident)),
            Item::Enum(it) => (&it.attrs, Some(&it.ident)),
            Item::Fn(it) => (&it.attrs, Some(&it.sig.ident)),
            Item::Impl(it) => (&it.attrs, None),
            Item::Macro(it) => (&it.attrs, it.ident.as_ref()),
            Item::Mod(it) => (&it.attrs, None),
            Item::Static(it) => (&it.attrs, Some(&it.ident)),
            Item::Struct(it) => (&it.attrs, Some(&it.ident)),
            Item::Trait(it) => (&it.attrs, Some(&it.ident)),
            Item::Type(it) => (&it.attrs, Some(&it.ident)),
            Item::Use(it) => (&it.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if is_for_tests(attributes) {
            return;
        }
        self.defined.extend(name.map(ToString::to_string));
        match item {
            Item::Use(it) => self.add_use(Names::new(), &it.tree),
            Item::Mod(it) => {
                let items = it.content.clone().map(|(_, items)| items);
                self.children.push((it.ident.to_string(), items));
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mentions.insert(path.segments.iter().map(|step| step.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone(), false);
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.visit_path(&list.path);
        self.add_tokens(list.tokens.clone(), list.path.is_ident("serde"));
    }

    /// `pub(super)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

/// Where a path ends, after all re-exports.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Definition {
    /// A module of the crate, or an item in it.
    Own(Names, Option<String>),
    /// A path into another crate.
    Foreign(Names),
}

struct Crate {
    folder: &'static str,
    modules: BTreeMap<Names, Module>,
}

impl Crate {
    /// Follows `mod` from lib.rs, and so never comes to the files of tests.
    fn read(sources: &Sources, folder: &'static str) -> Self {
        let parse = |file: &String| match syn::parse_file(&sources[file]) {
            Ok(parsed) => parsed.items,
            Err(error) => panic!("{file}: {error}"),
        };
        let (root, mut modules) = (format!("{folder}/lib.rs"), BTreeMap::new());
        let mut waiting = vec![(Names::new(), parse(&root), root)];
        while let Some((path, items, file)) = waiting.pop() {
            let mut module = Module { file, ..Module::default() };
            items.iter().for_each(|item| module.visit_item(item));
            for (name, items) in std::mem::take(&mut module.children) {
                let child = [&path[..], &[name]].concat();
                if let Some(items) = items {
                    waiting.push((child, items, module.file.clone()));
                    continue;
                }
                let stem = format!("{folder}/{}", child.join("/"));
                let files = [format!("{stem}.rs"), format!("{stem}/mod.rs")];
                let file = files.into_iter().find(|file| sources.contains_key(file));
                let file = file.unwrap_or_else(|| panic!("there is no file for {stem}"));
                waiting.push((child, parse(&file), file));
            }
            modules.insert(path, module);
        }
        Self { folder, modules }
    }

    /// What a path means in a module.
    fn resolve(&self, at: &[String], path: &[String], trail: &mut Vec<Names>) -> Definition {
        self.find(at, path, trail).unwrap_or_else(|| Definition::Foreign(path.to_vec()))
    }

    /// `None` if the module does not know the first name. `trail` holds the names that are being
    /// looked up, since globs may lead back to them.
    fn find(&self, at: &[String], path: &[String], trail: &mut Vec<Names>) -> Option<Definition> {
        let Some((name, rest)) = path.split_first() else {
            return Some(Definition::Own(at.to_vec(), None));
        };
        let (module, child) = (&self.modules[at], [at, &path[..1]].concat());
        let is_child = self.modules.contains_key(&child);
        let used = module.uses.iter().find(|(alias, _)| alias == name);
        let next = match name.as_str() {
            "crate" => &[],
            "super" => &at[..at.len().checked_sub(1)?],
            "self" => at,
            // A module may share its name with a function that it exports.
            _ if is_child && (!rest.is_empty() || used.is_none()) => &child,
            _ if module.defined.contains(name) => {
                return Some(Definition::Own(at.to_vec(), Some(name.clone())));
            }
            _ if trail.contains(&child) => return None,
            _ => {
                trail.push(child);
                let found = match used {
                    Some((_, used)) => Some(self.resolve(at, &[used, rest].concat(), trail)),
                    None => {
                        module.globs.iter().find_map(|glob| match self.find(at, glob, trail)? {
                            Definition::Own(source, None) => self.find(&source, path, trail),
                            _ => None,
                        })
                    }
                };
                trail.pop();
                return found;
            }
        };
        // What a macro defines there cannot be seen.
        let unseen = || Definition::Own(next.to_vec(), rest.first().cloned());
        Some(self.find(next, rest, trail).unwrap_or_else(unseen))
    }

    /// Each module with each thing that it imports.
    fn imports(&self) -> BTreeSet<(&Names, Definition)> {
        let mut imports = BTreeSet::new();
        for (at, module) in &self.modules {
            let used = module.uses.iter().map(|(_, path)| path).chain(&module.globs);
            imports.extend(used.map(|path| (at, self.resolve(at, path, &mut Vec::new()))));
            for path in &module.mentions {
                match self.resolve(at, path, &mut Vec::new()) {
                    // A lone word is a variable, even if a crate or a module has that name.
                    Definition::Foreign(_) | Definition::Own(_, None) if path.len() < 2 => {}
                    definition => _ = imports.insert((at, definition)),
                }
            }
        }
        imports
    }

    /// The entry of `LAYERS` that a module belongs to.
    fn part(&self, module: &Names) -> Option<&'static str> {
        let file = &self.modules[module].file[self.folder.len() + 1..];
        let path = module.join("/") + "/";
        let mut parts = LAYERS.iter().copied().flatten().copied();
        parts.find(|part| *part == file || path.starts_with(&format!("{part}/"))).or(match file {
            "lib.rs" | "fuzzing.rs" => Some(ROOT),
            _ => (!file.contains('/')).then_some(SINGLE_FILES),
        })
    }

    fn wrong_imports(&self) -> BTreeSet<String> {
        let unknown = self.modules.iter().filter(|(path, _)| self.part(path).is_none());
        let mut faults: BTreeSet<String> = unknown
            .map(|(_, module)| format!("{} has no place in the rules; give it one", module.file))
            .collect();
        for (at, definition) in self.imports() {
            let (Some(from), file) = (self.part(at), &self.modules[at].file) else { continue };
            let (module, item) = match definition {
                Definition::Own(module, item) => (module, item),
                Definition::Foreign(path) => {
                    let family = path[0].split('_').next().unwrap();
                    if from == "gate" && WIRE_CRATES.contains(&family) {
                        faults.insert(format!("{file} uses {}: the gate knows no wire", path[0]));
                    }
                    continue;
                }
            };
            let Some(to) = self.part(&module) else { continue };
            let name = item.as_deref().unwrap_or("the module");
            let why = if !may_import(from, to) {
                format!("{from} may not import {to}")
            } else if from.starts_with("front/") && BEHIND_THE_GATE.contains(&(to, name)) {
                "a front reaches devices only through the gate".to_owned()
            } else if (from, to) == ("ua/server", "profile")
                && item.is_some()
                && !NOT_FDI.contains(&name)
            {
                "the OPC UA server knows no FDI".to_owned()
            } else {
                continue;
            };
            faults
                .insert(format!("{file} imports {name} of {}: {why}", self.modules[&module].file));
        }
        faults
    }

    /// Each import that is part of a circle of files.
    fn circles(&self) -> BTreeSet<String> {
        // A folder's face uses its children, which may use what it defines.
        let is_face = |file: &str| file.ends_with("/mod.rs") || file.ends_with("/lib.rs");
        let mut arrows = BTreeMap::<&str, BTreeMap<&str, BTreeSet<String>>>::new();
        for (at, definition) in self.imports() {
            let Definition::Own(module, item) = definition else { continue };
            let (from, to) = (&self.modules[at].file, &self.modules[&module].file);
            if from != to && !is_face(from) && !is_face(to) {
                arrows.entry(from).or_default().entry(to).or_default().extend(item);
            }
        }
        let leads = |start: &str, goal: &str| {
            let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
            while let Some(file) = waiting.pop() {
                let next = arrows.get(file).into_iter().flat_map(BTreeMap::keys).copied();
                waiting.extend(next.filter(|next| seen.insert(*next)));
            }
            seen.contains(goal)
        };
        let mut faults = BTreeSet::new();
        for (from, targets) in &arrows {
            for (to, items) in targets.iter().filter(|(to, _)| leads(to, from)) {
                faults.insert(format!("{from} imports {items:?} of {to}, which leads back to it"));
            }
        }
        faults
    }
}

fn workspace() -> Sources {
    let (root, mut sources) = (Path::new(env!("CARGO_MANIFEST_DIR")), Sources::new());
    let mut waiting = vec!["src".to_owned(), "eddl/src".to_owned(), "scanner/src".to_owned()];
    while let Some(path) = waiting.pop() {
        if let Ok(entries) = root.join(&path).read_dir() {
            let names = entries.map(|entry| entry.unwrap().file_name());
            waiting.extend(names.map(|name| format!("{path}/{}", name.display())));
        } else if path.ends_with(".rs") {
            sources.insert(path.clone(), std::fs::read_to_string(root.join(path)).unwrap());
        }
    }
    sources
}

#[track_caller]
fn assert_none(faults: BTreeSet<String>) {
    assert!(faults.is_empty(), "\n{}\n", Vec::from_iter(faults).join("\n"));
}

#[test]
fn imports_follow_the_arrows() {
    assert_none(Crate::read(&workspace(), "src").wrong_imports());
}

#[test]
fn no_files_form_a_circle() {
    let sources = workspace();
    let circles =
        ["src", "eddl/src", "scanner/src"].map(|folder| Crate::read(&sources, folder).circles());
    assert_none(circles.into_iter().flatten().collect());
}

/// A crate of these files, with a `mod` for each and a few items for them to import.
fn sample(files: &[(&str, &str)]) -> Crate {
    let given = [
        ("lib.rs", "pub mod api {} pub use app::Server;"),
        ("app/mod.rs", "pub struct Server;"),
        ("session/mod.rs", "pub use pool::{Dialer, Lease, Pool, Pool as Devices, Report};"),
        (
            "session/pool.rs",
            "pub struct Pool; pub struct Dialer; pub struct Lease; pub struct Report;",
        ),
    ];
    let mut sources = Sources::new();
    for (file, text) in given.iter().chain(files) {
        *sources.entry(format!("src/{file}")).or_default() += text;
        let mut parent = "src/lib.rs".to_owned();
        let mut folder = "src".to_owned();
        for name in
            file.trim_end_matches(".rs").split('/').filter(|it| !["lib", "mod"].contains(it))
        {
            let (text, line) = (sources.entry(parent).or_default(), format!("mod {name};"));
            if !text.contains(&line) {
                *text += &line;
            }
            folder = format!("{folder}/{name}");
            parent = format!("{folder}/mod.rs");
        }
    }
    Crate::read(&sources, "src")
}

/// The faults of one file, in a crate that has every folder of the rules.
fn faults_of(file: &str, text: &str) -> BTreeSet<String> {
    let folders =
        LAYERS.iter().copied().flatten().filter(|it| !it.contains([' ', '.']) && **it != "api");
    let faces = Vec::from_iter(folders.map(|folder| format!("{folder}/mod.rs")));
    let mut files = Vec::from_iter(faces.iter().map(|face| (face.as_str(), "")));
    files.extend([("text.rs", ""), (file, text)]);
    sample(&files).wrong_imports()
}

#[test]
fn each_kind_of_wrong_import_is_found() {
    let (upward, past_gate) = ("transfer may not import gate", "only through the gate");
    for (file, text, expected) in [
        ("transfer/a.rs", "use crate::gate::Gate;", upward),
        ("transfer/a.rs", "use crate::{gate::{self as g}, text};", upward),
        ("transfer/a.rs", "use crate::gate::*;", upward),
        ("transfer/a.rs", "fn f() { use crate::gate::Gate; }", upward),
        ("transfer/a.rs", "fn f(_: Vec<super::super::gate::Gate>) {}", upward),
        ("transfer/a.rs", "fn f() { select! { a = (crate::gate::f()) => {} } }", upward),
        ("transfer/a.rs", "macro_rules! m { () => { $crate::gate::f() } }", upward),
        ("transfer/a.rs", "struct A(#[serde(with = \"crate::gate::f\")] u8);", upward),
        ("transfer/a.rs", "#[cfg(not(test))] mod b { use crate::gate::Gate; }", upward),
        ("gate/a.rs", "use crate::Server;", "Server of src/app/mod.rs"),
        ("front/web/a.rs", "use crate::front::grpc::A;", "may not import front/grpc"),
        ("front/web/a.rs", "use crate::api::A;", "may not import api"),
        ("app/a.rs", "use crate::api;", "may not import api"),
        ("model/a.rs", "use crate::front::opcua::A;", "may not import front/opcua"),
        ("instrument/a.rs", "use crate::model::A;", "may not import model"),
        ("ua/client/a.rs", "use crate::ua::server::A;", "may not import ua/server"),
        ("ua/server/a.rs", "use crate::ua::client::A;", "may not import ua/client"),
        ("ua/channel/a.rs", "use crate::ua::client::A;", "may not import ua/client"),
        ("files.rs", "use crate::ua::channel::A;", "may not import ua/channel"),
        ("simulator/a.rs", "use crate::ua::client::A;", "may not import ua/client"),
        ("app/a.rs", "use crate::simulator::A;", "may not import simulator"),
        ("edd/a.rs", "use crate::ua::channel::A;", "may not import ua/channel"),
        ("value/a.rs", "use crate::edd::A;", "may not import edd"),
        ("plugins/mod.rs", "", "no place in the rules"),
        ("front/mqtt/mod.rs", "", "no place in the rules"),
        ("front/grpc/a.rs", "use crate::session::Pool;", past_gate),
        ("front/grpc/a.rs", "use crate::session::Devices;", past_gate),
        ("front/web/a.rs", "use crate::session; fn f(_: session::Dialer) {}", past_gate),
        ("front/web/a.rs", "use crate::session::*; fn f(_: Lease) {}", past_gate),
        ("front/opcua/a.rs", "use crate::ua::client::Link;", past_gate),
        ("front/opcua/a.rs", "use crate::transfer::Target as T;", past_gate),
        ("gate/a.rs", "use tonic::Status;", "uses tonic"),
        ("gate/a.rs", "#[derive(prost::Message)] struct A;", "uses prost"),
        ("gate/a.rs", "fn f(_: http::Uri) {}", "uses http"),
        ("gate/a.rs", "use hyper_util as h;", "uses hyper_util"),
        ("ua/server/a.rs", "use crate::profile::Header;", "knows no FDI"),
    ] {
        let faults = Vec::from_iter(faults_of(file, text));
        let is_it =
            |fault: &String| fault.starts_with(&format!("src/{file} ")) && fault.contains(expected);
        assert!(matches!(&faults[..], [fault] if is_it(fault)), "{file}: {text}: {faults:?}");
    }
}

#[test]
fn what_the_rules_allow_is_no_fault() {
    for (file, text) in [
        ("fuzzing.rs", "use crate::{api, cli::A, simulator::B};"),
        ("cli/a.rs", "use crate::{Server, api::A, edd::B, simulator::C};"),
        ("front/grpc/a.rs", "use crate::{api::device::Target, gate::Gate, session::Report};"),
        ("gate/a.rs", "use crate::session::Pool; fn f(http: u8) -> u8 { http }"),
        ("simulator/a.rs", "use crate::{security::A, ua::channel::B, ua::server::C, value::D};"),
        ("ua/server/a.rs", "use crate::profile::{IndexRange, ServerUrl};"),
        ("config/a.rs", "use crate::{profile::A, text::b, value::C};"),
        ("value/a.rs", "#[cfg(test)] mod tests { use crate::gate::Gate; }"),
        ("value/a.rs", "/// See [`crate::gate::Gate`].\nconst A: &str = \"crate::gate::Gate\";"),
    ] {
        assert_none(faults_of(file, text));
    }
}

#[test]
fn a_circle_is_found_through_re_exports() {
    let circles = |face, c| {
        let files = [
            ("value/mod.rs", face),
            ("value/a.rs", "use super::b; pub struct A; pub fn a() {}"),
            ("value/b.rs", "fn f() { crate::value::c::f() }"),
            ("value/c.rs", c),
            ("value/outside.rs", "use super::a::A;"),
        ];
        let faults = sample(&files).circles();
        Vec::from_iter(faults.iter().map(|fault| fault.split(' ').next().unwrap().to_owned()))
    };
    for (face, c) in [
        ("", "use super::a::A;"),
        ("pub use a::A;", "use super::A;"),
        ("pub use a::A as Other;", "fn f(_: crate::value::Other) {}"),
        ("pub use a::a;", "use super::a;"),
        ("pub use a::*; pub use c::*;", "use super::*; fn f(_: A) {}"),
    ] {
        assert_eq!(circles(face, c), ["src/value/a.rs", "src/value/b.rs", "src/value/c.rs"], "{c}");
    }
    for (face, c) in [
        ("pub struct Own(a::A);", "use super::Own;"),
        ("", "#[cfg(test)] mod tests { use crate::value::a::A; }"),
        ("#[cfg(test)] mod tests;", ""),
    ] {
        assert!(circles(face, c).is_empty(), "{face} {c}");
    }
}
