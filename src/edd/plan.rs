//! A command with everything that it needs looked up, or all the reasons why it cannot run.

use fdi_opcua_eddl::{Problem, ResponseCode, Span, Text};

use super::model::{Command, DataItem, Model, Transaction, Variable, WrittenHeader};
use crate::profile::Service;
use crate::value::Kind;
use crate::value::edd::{Item, YearBase};

/// One TRANSACTION of a command, ready for a Transfer.
pub(crate) struct Plan<'a> {
    pub command: &'a Command,
    pub number: i128,
    pub header: &'a WrittenHeader,
    pub request: Vec<Planned<'a>>,
    pub reply: Vec<Planned<'a>>,
    /// The transaction's own, then the command's.
    response_codes: [&'a [ResponseCode]; 2],
}

/// An item of a REQUEST or a REPLY.
pub(crate) struct Planned<'a> {
    pub item: Item,
    pub span: Span,
    pub content: Content<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Variable(&'a Variable),
    Constant(&'a Kind),
}

impl<'a> Planned<'a> {
    pub fn variable(&self) -> Option<&'a Variable> {
        match self.content {
            Content::Variable(variable) => Some(variable),
            Content::Constant(_) => None,
        }
    }

    pub fn name(&self) -> &'a str {
        self.variable().map_or("the constant", |variable| &variable.name)
    }
}

impl Plan<'_> {
    pub fn count_years_from(&mut self, base: YearBase) {
        let all = self.request.iter_mut().chain(&mut self.reply);
        all.for_each(|planned| planned.item.year_base = base);
    }

    /// The file's text for a response code.
    pub fn response_text(&self, code: u32) -> Option<&Text> {
        let mut all = self.response_codes.iter().flat_map(|list| list.iter());
        Some(&all.find(|listed| listed.value == code.into())?.text)
    }
}

pub(super) fn operation_name(service: Service) -> &'static str {
    match service {
        Service::Read => "READ",
        Service::Write => "WRITE",
        Service::MethodCall => "COMMAND",
    }
}

pub(super) fn contradiction(operation: Service, header: &WrittenHeader) -> Option<String> {
    let (service, given) = (header.parsed.service, operation_name(operation));
    (operation != service).then(|| {
        format!(
            "OPERATION {given} contradicts SERVICE_CODE {:02} ({}); write OPERATION {} or \
             SERVICE_CODE {:02}",
            service as u8,
            service.name(),
            operation_name(service),
            operation as u8
        )
    })
}

pub(super) fn misuse(
    service: Service,
    sends_nothing: bool,
    gets_nothing: bool,
) -> Option<&'static str> {
    match (service, sends_nothing, gets_nothing) {
        (Service::Read, false, _) => Some("a Read sends no data; empty its REQUEST"),
        (Service::Write, true, _) => Some("a Write needs a value; name a variable in its REQUEST"),
        (Service::Write, _, false) => Some("a Write returns no data; empty its REPLY"),
        _ => None,
    }
}

impl Model {
    /// A plan for each transaction that can run. `report` gets what is wrong, and why others cannot.
    pub fn plans<'a>(
        &'a self,
        command: &'a Command,
        report: &mut dyn FnMut(Problem),
    ) -> Vec<Plan<'a>> {
        let mut planner = Planner { command, report, told: Vec::new(), is_blocked: false };
        let header = planner.header();
        command.obstacles.iter().for_each(|problem| planner.block(problem.clone()));
        let is_blocked = planner.is_blocked;
        let plan = |transaction: &'a Transaction| {
            planner.is_blocked = is_blocked;
            let service = header.map(|header| header.parsed.service);
            let (request, reply) = planner.items(transaction, service);
            let response_codes = [&transaction.response_codes[..], &command.response_codes];
            let header = header.filter(|_| !planner.is_blocked)?;
            Some(Plan {
                command,
                number: transaction.number,
                header,
                request,
                reply,
                response_codes,
            })
        };
        command.transactions.iter().filter_map(plan).collect()
    }
}

struct Planner<'a, 'r> {
    command: &'a Command,
    report: &'r mut dyn FnMut(Problem),
    /// One cause may stop a command in several ways.
    told: Vec<Problem>,
    is_blocked: bool,
}

impl<'a> Planner<'a, '_> {
    fn block(&mut self, problem: Problem) {
        /// Beyond these, a repeated one costs only a line.
        const MAX_TOLD: usize = 16;
        self.is_blocked = true;
        if !self.told.contains(&problem) {
            self.told.extend((self.told.len() < MAX_TOLD).then(|| problem.clone()));
            (self.report)(problem.of("COMMAND", &self.command.name));
        }
    }

    fn header(&mut self) -> Option<&'a WrittenHeader> {
        let Command { header, operation, .. } = self.command;
        match (header, operation) {
            (Ok(header), Ok((operation, span)))
                if let Some(message) = contradiction(*operation, header) =>
            {
                self.block(Problem::error(*span, message));
                return None;
            }
            _ => header
                .as_ref()
                .err()
                .into_iter()
                .chain(operation.as_ref().err())
                .for_each(|problem| self.block(problem.clone())),
        }
        let header = header.as_ref().ok()?;
        let is_open_ended =
            header.parsed.path.as_ref().is_some_and(|path| path.ends_without_name());
        if is_open_ended && header.parsed.service != Service::Read {
            self.block(Problem::error(
                header.span,
                "a Write or a call needs one node; end NODEPATH with its name",
            ));
        }
        Some(header)
    }

    fn items(
        &mut self,
        transaction: &'a Transaction,
        service: Option<Service>,
    ) -> (Vec<Planned<'a>>, Vec<Planned<'a>>) {
        let (sends_nothing, gets_nothing) =
            (transaction.request.is_empty(), transaction.reply.is_empty());
        if let Some(message) = service.and_then(|it| misuse(it, sends_nothing, gets_nothing)) {
            self.block(Problem::error(transaction.span, message));
        }
        let [request, reply] = [&transaction.request, &transaction.reply].map(|items| {
            let sound = items.iter().filter_map(|item| {
                item.as_ref().map_err(|problem| self.block(problem.clone())).ok()
            });
            Vec::from_iter(sound.map(|item| match item {
                DataItem::Constant(item, kind, span) => {
                    Planned { item: *item, span: *span, content: Content::Constant(kind) }
                }
                DataItem::Variable(own, span) => {
                    Planned { item: own.item, span: *span, content: Content::Variable(own) }
                }
            }))
        });
        for variable in request.iter().filter_map(Planned::variable) {
            let refusal =
                variable.may_write.as_ref().err().filter(|_| service == Some(Service::Write));
            if let Some(fault) = variable.fault.as_ref().or(refusal) {
                self.block(fault.clone().of("VARIABLE", &variable.name));
            }
        }
        (request, reply)
    }
}
