//! Whether a command's items fit what the device declares.

use std::iter::Peekable;
use std::slice::Iter;

use fdi_opcua_eddl::Problem;

use super::plan::{Plan, Planned};
use crate::profile::{Attribute, Service};
use crate::text::brief;
use crate::value::edd::{EddType, Item, can_hold, natural_item};
use crate::value::{Builtin, Description, Form, Shape, Slot};

/// What is wrong with running the plan on that node, as far as its attributes tell.
pub(crate) fn misfits(plan: &Plan, node: &Description) -> Vec<Problem> {
    let header = &plan.header.parsed;
    let refuse = |message: String| vec![Problem::error(plan.header.span, message)];
    let (class, is_variable) = (&node.class, node.class == "Variable");
    match header.service {
        Service::MethodCall if !node.is_executable => {
            refuse("the method may not be called by this user; log in as one who may".into())
        }
        Service::MethodCall => [
            fit(plan, "REQUEST", &plan.request, &node.inputs),
            fit(plan, "REPLY", &plan.reply, &node.outputs),
        ]
        .concat(),
        _ if header.attribute == Attribute::VALUE && !is_variable => refuse(format!(
            "the node is of class {}, and only a Variable has a Value; check NODEID and NODEPATH",
            brief(class)
        )),
        Service::Read if !node.is_readable => {
            refuse("the node may not be read by this user".into())
        }
        Service::Write if !node.is_writable => refuse(
            "the node may not be written by this user; write another, or log in as one who may"
                .into(),
        ),
        Service::Read if plan.reply.is_empty() => Vec::new(),
        _ if node.value.is_none() => Vec::new(),
        Service::Read => fit(plan, "REPLY", &plan.reply, node.value.as_slice()),
        Service::Write => fit(plan, "REQUEST", &plan.request, node.value.as_slice()),
    }
}

fn fit(plan: &Plan, list: &'static str, items: &[Planned], shapes: &[Shape]) -> Vec<Problem> {
    let mut fitter = Fitter { plan, list, rest: items.iter().peekable(), problems: Vec::new() };
    // A call may leave its outputs unread.
    let is_whole =
        !(items.is_empty() && list == "REPLY") && shapes.iter().all(|shape| fitter.shape(shape));
    if let Some(extra) = fitter.rest.next().filter(|_| is_whole) {
        let message = format!(
            "the device has no value for {}; remove it from the {list}",
            brief(extra.name())
        );
        fitter.problems.push(Problem::error(extra.span, message));
    }
    fitter.problems
}

struct Fitter<'a> {
    plan: &'a Plan<'a>,
    list: &'static str,
    rest: Peekable<Iter<'a, Planned<'a>>>,
    problems: Vec<Problem>,
}

impl Fitter<'_> {
    fn next_type(&mut self) -> Option<EddType> {
        self.rest.peek().map(|next| next.item.edd_type)
    }

    /// False once only the values can tell which item takes what.
    fn shape(&mut self, shape: &Shape) -> bool {
        if shape.form == Form::Builtin(Builtin::Byte)
            && shape.rank != Slot::SCALAR
            && self.next_type() == Some(EddType::Octet)
        {
            return self.rest.next().is_some();
        }
        let mut is_decided = self.element(shape);
        let is_last = self.plan.header.parsed.service != Service::MethodCall;
        while is_decided && shape.rank != Slot::SCALAR && is_last && self.next_type().is_some() {
            is_decided = self.element(shape);
        }
        is_decided && shape.rank == Slot::SCALAR
    }

    fn element(&mut self, shape: &Shape) -> bool {
        let builtin = match &shape.form {
            Form::Structure(name, _)
                if name == "EUInformation" && self.next_type().is_some_and(EddType::is_integer) =>
            {
                Builtin::Int32
            }
            Form::Structure(_, fields) => {
                return !fields.is_empty() && fields.iter().all(|field| self.shape(field));
            }
            Form::Builtin(Builtin::Variant | Builtin::DataValue | Builtin::DiagnosticInfo)
                if self.next_type().is_some() =>
            {
                return false;
            }
            other => other.builtin(),
        };
        let wanted = match shape.name.as_str() {
            "" => format!("the device's {builtin}"),
            name => format!("the device's {} ({builtin})", brief(name)),
        };
        let Some(planned) = self.rest.next() else {
            let message = format!("the {} has no item for {wanted}; add one", self.list);
            self.problems.push(Problem::error(self.plan.header.span, message));
            return false;
        };
        let natural = natural_item(&shape.form);
        let (name, advice) = (
            brief(planned.name()),
            natural.map(|item| format!("; make it {item}")).unwrap_or_default(),
        );
        let is = format!("{name} is {}", planned.item);
        // The service parses text that it is sent as the node's type.
        let is_parsed = self.list == "REQUEST" && planned.item.edd_type.is_text();
        if !can_hold(planned.item.edd_type, builtin) && !is_parsed {
            self.problems.push(Problem::error(
                planned.span,
                format!("{is}, which does not fit {wanted}{advice}"),
            ));
        } else if (planned.variable().is_some() || planned.item.edd_type == EddType::Float)
            && natural.is_some_and(|natural| !is_equivalent(planned.item, natural, &shape.form))
        {
            let message = format!(
                "{is}, which Table 3 does not map to {wanted}, so some values do not fit{advice}"
            );
            self.problems.push(Problem::warning(planned.span, message));
        }
        true
    }
}

fn is_equivalent(item: Item, natural: Item, form: &Form) -> bool {
    let is_enumerated = matches!(item.edd_type, EddType::Enumerated | EddType::BitEnumerated);
    match form {
        _ if item == natural => true,
        Form::Enumeration(_) => item.edd_type.is_integer(),
        Form::Duration => item.edd_type == EddType::Double,
        Form::Builtin(Builtin::DateTime | Builtin::ByteString) => true,
        _ if natural.edd_type.is_text() => item.edd_type.is_text(),
        _ => is_enumerated && natural.edd_type.is_integer(),
    }
}
