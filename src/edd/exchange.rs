//! One TRANSACTION of a command as it stands for given values, with no word on its variables' limits.

use fdi_opcua_eddl::{self as eddl, Datum, Known, Name, Path, Problem, Scope, Span, Unknown};

use super::commands::{constant, operation};
use super::header;
use super::model::{WrittenHeader, beyond_us};
use super::plan::{contradiction, misuse};
use super::variables::item_of;
use crate::failure::Failure;
use crate::profile::Service;
use crate::text::{brief, listed};
use crate::value::Kind;
use crate::value::edd::{Item, YearBase};

#[derive(Debug)]
pub(crate) struct Exchange {
    pub command: Name,
    pub number: i128,
    pub header: WrittenHeader,
    pub request: Vec<Part>,
    pub reply: Vec<Part>,
}

/// An item of a REQUEST or a REPLY.
#[derive(Debug)]
pub(crate) struct Part {
    pub item: Item,
    /// A variable, or else a constant.
    pub content: Result<Path, Kind>,
}

fn wrong<T>(span: Span, message: String) -> Known<T> {
    Err(Unknown::Fault(Problem::error(span, message)))
}

fn paths(parts: &[Part]) -> impl Iterator<Item = &Path> {
    parts.iter().filter_map(|part| part.content.as_ref().ok())
}

/// What a command does, by its OPERATION.
pub(crate) fn service_of<'a>(scope: &Scope<'a>, command: &'a eddl::Item) -> Known<Service> {
    operation(scope.words(command, "OPERATION")?, command.span).map_err(Unknown::Fault)
}

/// For each transaction, its number and the device's values that it reads, or else writes.
pub(crate) fn carried<'a>(
    scope: &Scope<'a>,
    command: &'a eddl::Item,
    service: Service,
) -> Known<Vec<(i128, Vec<Path>)>> {
    let own = |transaction: eddl::Transaction| {
        let data = if service == Service::Read { transaction.reply } else { transaction.request };
        let mut all = Vec::new();
        for datum in data? {
            if let Datum { content: Ok(path), is_info: false, .. } = datum? {
                all.extend(scope.leaves(&path)?);
            }
        }
        Ok((transaction.number, all))
    };
    scope.transactions(command)?.into_iter().map(own).collect()
}

impl Exchange {
    /// `number` may be left out where the command has one transaction.
    pub fn of<'a>(
        scope: &Scope<'a>,
        command: &'a eddl::Item,
        number: Option<i128>,
        year_base: YearBase,
    ) -> Known<Self> {
        Self::evaluate(scope, command, number, year_base).map_err(|unknown| match unknown {
            Unknown::Fault(problem) => Unknown::Fault(problem.of("COMMAND", &command.name)),
            needs => needs,
        })
    }

    fn evaluate<'a>(
        scope: &Scope<'a>,
        command: &'a eddl::Item,
        number: Option<i128>,
        year_base: YearBase,
    ) -> Known<Self> {
        let (edd, span) = (scope.edd(), command.span);
        let mut faults = edd.faults(command, &["HEADER", "OPERATION", "TRANSACTION"]);
        if let Some(fault) = faults.find(|fault| fault.severity == eddl::Severity::Error) {
            return Err(Unknown::Fault(fault.clone()));
        } else if edd.is_repeated(&command.name) {
            return wrong(span, "it is defined twice; remove one".into());
        }
        let Some((literal, at)) = scope.header(command)? else {
            return wrong(span, "it has no HEADER now; give it one".into());
        };
        let header = header::parse(edd.characters(literal), at).map_err(Unknown::Fault)?;
        let service = service_of(scope, command)?;
        let mut transactions = scope.transactions(command)?;
        let numbers = listed(transactions.iter().map(|own| own.number));
        transactions.retain(|own| number.is_none_or(|number| number == own.number));
        let Ok([transaction]) = <[_; 1]>::try_from(transactions) else {
            return wrong(span, format!("name one of its TRANSACTIONs, which are {numbers}"));
        };
        let request = parts(scope, transaction.request?, year_base)?;
        let reply = parts(scope, transaction.reply?, year_base)?;
        match contradiction(service, &header)
            .or_else(|| misuse(service, request.is_empty(), reply.is_empty()).map(str::to_owned))
        {
            Some(message) => wrong(span, message),
            None => {
                let (command, number) = (command.name.clone(), transaction.number);
                Ok(Self { command, number, header, request, reply })
            }
        }
    }

    /// A Read of one item that no EDD names.
    pub fn reading(header: &str, item: Item) -> Result<Self, Failure> {
        let header = WrittenHeader {
            text: header.to_owned(),
            parsed: header.parse()?,
            span: Span::default(),
        };
        let reply = vec![Part { item, content: Err(Kind::Null) }];
        Ok(Self { command: "".into(), number: 0, header, request: Vec::new(), reply })
    }

    pub fn service(&self) -> Service {
        self.header.parsed.service
    }

    /// The variables of its REQUEST.
    pub fn sent(&self) -> impl Iterator<Item = &Path> {
        paths(&self.request)
    }

    /// The variables of its REPLY.
    pub fn received(&self) -> impl Iterator<Item = &Path> {
        paths(&self.reply)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (&self.command, self.number) == (&other.command, other.number)
    }

    /// Such as "COMMAND write_range".
    pub fn title(&self) -> String {
        format!("COMMAND {}", brief(&self.command))
    }
}

fn parts(scope: &Scope, data: Vec<Known<Datum>>, year_base: YearBase) -> Known<Vec<Part>> {
    let mut parts = Vec::new();
    for datum in data {
        let Datum { span, content, mask, .. } = datum?;
        match content {
            _ if let Some(mask) = mask => {
                return Err(Unknown::Fault(beyond_us(span, format!("the mask {mask:#04X}"))));
            }
            Ok(path) => {
                for leaf in scope.leaves(&path)? {
                    let item = Item { year_base, ..item_of(scope, &leaf)? };
                    parts.push(Part { item, content: Ok(leaf) });
                }
            }
            Err(value) => {
                let (item, kind) = constant(value, span).map_err(Unknown::Fault)?;
                parts.push(Part { item, content: Err(kind) });
            }
        }
    }
    Ok(parts)
}
