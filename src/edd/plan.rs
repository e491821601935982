//! A command with everything that it needs looked up, or all the reasons why it cannot run.

use std::sync::Arc;

use super::model::{
    Command, DataItem, Definition, Known, Model, ResponseCode, ResponseCodes, Text, Transaction,
    Variable, WrittenHeader,
};
use super::source::Span;
use super::{Problem, Severity};
use crate::profile::Service;
use crate::text::brief;
use crate::value::Kind;
use crate::value::edd::{EddType, Item, YearBase};

/// One TRANSACTION of a command, ready for a Transfer.
pub(crate) struct Plan<'a> {
    pub command: &'a Command,
    pub number: i128,
    pub header: &'a WrittenHeader,
    pub request: Vec<Planned<'a>>,
    pub reply: Vec<Planned<'a>>,
    /// The transaction's own, then the command's.
    response_codes: Vec<&'a Arc<[ResponseCode]>>,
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
    pub fn has_date_and_time(&self) -> bool {
        let mut all = self.request.iter().chain(&self.reply);
        all.any(|planned| planned.item.edd_type == EddType::DateAndTime)
    }

    pub fn count_years_from(&mut self, base: YearBase) {
        let all = self.request.iter_mut().chain(&mut self.reply);
        all.for_each(|planned| planned.item.year_base = base);
    }

    /// The file's text for a response code.
    pub fn response_text(&self, code: u32) -> Option<&Text> {
        let mut all = self.response_codes.iter().flat_map(|list| list.iter());
        all.find(|listed| listed.value == code)?.text.as_ref()
    }
}

pub(super) fn operation_name(service: Service) -> &'static str {
    match service {
        Service::Read => "READ",
        Service::Write => "WRITE",
        Service::MethodCall => "COMMAND",
    }
}

impl Model {
    /// A plan for each transaction that can run. `report` gets what is wrong, and why others cannot.
    pub fn plans<'a>(
        &'a self,
        command: &'a Command,
        report: &mut dyn FnMut(Problem),
    ) -> Vec<Plan<'a>> {
        let mut planner = Planner { model: self, command, report, is_blocked: false };
        let header = planner.header();
        command.obstacles.iter().for_each(|problem| planner.block(problem.clone()));
        let shared_codes = planner.response_codes(command.response_codes.as_ref());
        let is_blocked = planner.is_blocked;
        let plan = |transaction: &'a Transaction| {
            planner.is_blocked = is_blocked;
            let service = header.map(|header| header.parsed.service);
            let (request, reply) = planner.items(transaction, service);
            let own_codes = planner.response_codes(transaction.response_codes.as_ref());
            let response_codes = own_codes.into_iter().chain(shared_codes).collect();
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
    model: &'a Model,
    command: &'a Command,
    report: &'r mut dyn FnMut(Problem),
    is_blocked: bool,
}

impl<'a> Planner<'a, '_> {
    fn note(&mut self, problem: Problem) {
        (self.report)(problem.of("COMMAND", &self.command.name));
    }

    fn block(&mut self, problem: Problem) {
        self.is_blocked = true;
        self.note(problem);
    }

    fn header(&mut self) -> Option<&'a WrittenHeader> {
        let Command { header, operation, .. } = self.command;
        match (header, operation) {
            (Ok(header), Ok((operation, span))) if *operation != header.parsed.service => {
                let (service, given) = (header.parsed.service, operation_name(*operation));
                let message = format!(
                    "OPERATION {given} contradicts SERVICE_CODE {:02} ({}); write OPERATION {} or \
                     SERVICE_CODE {:02}",
                    service as u8,
                    service.name(),
                    operation_name(service),
                    *operation as u8
                );
                self.block(Problem::error(*span, message));
                return None;
            }
            (Err(first), Err(second)) if first == second => self.block(first.clone()),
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

    fn response_codes(
        &mut self,
        codes: Option<&'a ResponseCodes>,
    ) -> Option<&'a Arc<[ResponseCode]>> {
        let (name, span) = match codes? {
            ResponseCodes::Listed(list) => return Some(list),
            ResponseCodes::Named(name, span) => (name, *span),
        };
        let problem = match self.model.definition(name, span) {
            Ok(Definition::ResponseCodes(list)) => return Some(list),
            Ok(Definition::Opaque(what)) => opaque(name, what, span),
            Ok(_) => Problem::error(span, format!("{} is no RESPONSE_CODES list", brief(name))),
            Err(problem) => problem,
        };
        // Without the texts, the command still runs as it would in a host.
        match problem.severity {
            Severity::Error => self.block(problem),
            Severity::Warning => self.note(problem),
        }
        None
    }

    fn items(
        &mut self,
        transaction: &'a Transaction,
        service: Option<Service>,
    ) -> (Vec<Planned<'a>>, Vec<Planned<'a>>) {
        let misuse = match (service, transaction.request.is_empty(), transaction.reply.is_empty()) {
            (Some(Service::Read), false, _) => Some("a Read sends no data; empty its REQUEST"),
            (Some(Service::Write), true, _) => {
                Some("a Write needs a value; name a variable in its REQUEST")
            }
            (Some(Service::Write), _, false) => Some("a Write returns no data; empty its REPLY"),
            _ => None,
        };
        misuse
            .into_iter()
            .for_each(|message| self.block(Problem::error(transaction.span, message)));
        let [request, reply] = [&transaction.request, &transaction.reply].map(|items| {
            let planned = items.iter().filter_map(|item| {
                item.as_ref()
                    .map_err(Problem::clone)
                    .and_then(|item| self.item(item))
                    .map_err(|problem| self.block(problem))
                    .ok()
            });
            planned.collect::<Vec<_>>()
        });
        for (planned, variable) in
            request.iter().filter_map(|planned| Some((planned, planned.variable()?)))
        {
            let name = || brief(&variable.name);
            let is_scaled = variable.scaling_factor.or(variable.pre_write_actions).is_some();
            match &variable.fault {
                _ if is_scaled => {
                    let what = format!("the SCALING_FACTOR or PRE_WRITE_ACTIONS of {}", name());
                    self.block(Problem::beyond_us(planned.span, what));
                }
                Some(fault) => self.block(fault.clone().of("VARIABLE", &variable.name)),
                None if variable.has_open_limits => {
                    self.note(Problem::warning(planned.span, variable.open_limits()))
                }
                None => {}
            }
            if service == Some(Service::Write) && variable.is_writable == Ok(false) {
                let message =
                    format!("{} has HANDLING READ, so a host lets nobody change it", name());
                self.note(Problem::warning(planned.span, message));
            }
        }
        (request, reply)
    }

    fn item(&self, item: &'a DataItem) -> Known<Planned<'a>> {
        let (name, span) = match item {
            DataItem::Constant(item, kind, span) => {
                return Ok(Planned { item: *item, span: *span, content: Content::Constant(kind) });
            }
            DataItem::Variable(name, span) => (name, *span),
        };
        match self.model.definition(name, span)? {
            Definition::Variable(at) => {
                let variable = &self.model.variables[*at];
                let item = variable.item.clone().map_err(|problem| problem.of("VARIABLE", name))?;
                Ok(Planned { item, span, content: Content::Variable(variable) })
            }
            Definition::Opaque(what) => Err(opaque(name, what, span)),
            _ => Err(Problem::error(span, format!("{} is no variable; name one", brief(name)))),
        }
    }
}

fn opaque(name: &str, what: &str, span: Span) -> Problem {
    Problem::beyond_us(span, format!("{} ({what})", brief(name)))
}
