use std::collections::{HashMap, HashSet};

use super::{InstrumentFlags, values};
use crate::api;
use crate::cli::client::Client;
use crate::cli::process::{Exit, warn};
use crate::cli::results::shown;
use crate::cli::table::{Cell, Table, Tone};
use crate::text::{brief, listed};

/// Beyond it, the indentation would leave no room.
const MAX_DEPTH: usize = 12;

/// Show the menus, parameters and methods, with their values and what may be set now
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua instrument show LT-101 --language de")]
pub(super) struct Arguments {
    /// The instrument
    tag: Option<String>,
    /// The stored values, and not the device's
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(Arguments { tag, offline, flags }: Arguments) -> Result<(), Exit> {
    let (instrument, rest) = flags.split(Vec::from_iter(tag))?;
    if !rest.is_empty() {
        return Err(Exit::usage(
            "--edd and --address stand for the tag; leave out one or the other",
        ));
    }
    let work = async |client: &Client| {
        let (instrument, language) = (instrument.clone(), flags.language.clone());
        let describe = api::DescribeInstrumentRequest {
            instrument: instrument.clone(),
            offline,
            language: language.clone(),
            ..Default::default()
        };
        let described =
            client.instruments().describe_instrument(client.unary(describe)).await?.into_inner();
        if flags.format.json {
            return flags.format.show(&described, || Ok(()));
        }
        let get = api::GetParametersRequest { instrument, offline, language, ..Default::default() };
        let got = client
            .instruments()
            .get_parameters(client.unary(get))
            .await
            .map(|own| own.into_inner().values);
        Tree::new(&described, got.as_deref().unwrap_or_default()).print()?;
        for misfit in &described.misfits {
            warn(format!(
                "warning: {}: {}",
                brief(&misfit.name),
                misfit.status.clone().unwrap_or_default().message
            ));
        }
        Ok(got.map(drop)?)
    };
    flags.with_client(Some(&instrument), work).await
}

/// What may be given for it, such as "0 to 600".
pub(super) fn allowed(parameter: &api::Parameter) -> String {
    let range = |own: &api::ParameterRange| match (shown(own.min.as_ref()), shown(own.max.as_ref()))
    {
        (min, max) if max.is_empty() => format!("{min} or more"),
        (min, max) if min.is_empty() => format!("up to {max}"),
        (min, max) => format!("{min} to {max}"),
    };
    match (&parameter.choices[..], &parameter.ranges[..]) {
        ([], []) => String::new(),
        ([], ranges) => listed(ranges.iter().map(range)),
        (choices, _) => listed(choices.iter().map(|own| &own.text)),
    }
}

struct Tree<'a> {
    described: &'a api::DescribeInstrumentResponse,
    menus: HashMap<&'a str, &'a api::Menu>,
    parameters: HashMap<&'a str, &'a api::Parameter>,
    methods: HashMap<&'a str, &'a api::InstrumentMethod>,
    values: HashMap<&'a str, &'a api::ParameterValue>,
    seen: HashSet<&'a str>,
    table: Table,
}

impl<'a> Tree<'a> {
    fn new(
        described: &'a api::DescribeInstrumentResponse,
        values: &'a [api::ParameterValue],
    ) -> Self {
        Self {
            described,
            menus: described.menus.iter().map(|own| (&*own.name, own)).collect(),
            parameters: described.parameters.iter().map(|own| (&*own.name, own)).collect(),
            methods: described.methods.iter().map(|own| (&*own.name, own)).collect(),
            values: values.iter().map(|own| (&*own.name, own)).collect(),
            seen: HashSet::new(),
            table: Table::default(),
        }
    }

    fn print(mut self) -> Result<(), Exit> {
        let all = self.described;
        all.menus.iter().filter(|own| own.root).for_each(|own| self.menu(own, 0));
        let parameters =
            all.parameters.iter().filter(|own| own.valid != Some(false)).map(|own| &*own.name);
        let others = Vec::from_iter(
            parameters
                .chain(all.methods.iter().map(|own| &*own.name))
                .filter(|name| !self.seen.contains(name)),
        );
        let has_heading = !others.is_empty() && !all.menus.is_empty();
        if has_heading {
            self.table.line(Cell::new("In no menu", Tone::Strong));
        }
        others.into_iter().for_each(|name| self.item(name, usize::from(has_heading)));
        self.table.print()
    }

    fn menu(&mut self, menu: &'a api::Menu, depth: usize) {
        let title = format!(
            "{}{}",
            "  ".repeat(depth),
            if menu.label.is_empty() { &menu.name } else { &menu.label }
        );
        if depth == MAX_DEPTH || !self.seen.insert(&menu.name) {
            return self.table.note(&format!("{title} (not shown again)"));
        }
        self.table.line(Cell::new(&title, Tone::Strong));
        menu.problem
            .iter()
            .for_each(|own| self.table.note(&format!("{}  {}", "  ".repeat(depth), own.message)));
        for entry in &menu.entries {
            match self.menus.get(&*entry.name) {
                Some(inner) => self.menu(inner, depth + 1),
                None => self.item(&entry.name, depth + 1),
            }
        }
    }

    fn item(&mut self, name: &'a str, depth: usize) {
        self.seen.insert(name);
        let indented = format!("{}{name}", "  ".repeat(depth));
        if let Some(own) = self.methods.get(name) {
            let remark = format!("method({})", own.arguments.join(", "));
            self.table.row([
                indented.into(),
                Cell::new(&own.label, Tone::Quiet),
                "".into(),
                Cell::expendable(remark.trim_end_matches("()")),
            ]);
        } else if let Some(own) = self.parameters.get(name) {
            let remark = match (&own.problem, allowed(own)) {
                (Some(problem), _) => problem.message.clone(),
                _ if !own.writable => "read-only".to_owned(),
                (_, allowed) => allowed,
            };
            let value = self.values.get(name).map_or("".into(), |own| values::side(Some(own)));
            self.table.row([
                indented.into(),
                Cell::new(&own.label, Tone::Quiet),
                value,
                Cell::expendable(&remark),
            ]);
        }
    }
}
