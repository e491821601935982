//! Calls of methods and of builtins.

use super::emit::{Compiler, Place, sort_of_type, type_of};
use crate::check::names::Sort;
use crate::method::program::{Effect, Op, Slot};
use crate::method::signatures;
use crate::problem::Problem;
use crate::source::Span;
use crate::strings;
use crate::syntax::{CType, Expr, Form, Item, Name};
use crate::wording::brief;

fn without_address(expr: &Expr) -> &Expr {
    if let Form::Unary("&", operand) = &expr.form { operand } else { expr }
}

impl Compiler<'_, '_> {
    pub(super) fn call(&mut self, name: &Name, arguments: &[Expr], span: Span) -> (Slot, Sort) {
        let (edd, mut sort) = (self.names.edd, Sort::Unknown);
        let mut slots = Vec::new();
        match (edd.item(name), signatures::signature(name).and_then(|own| own.split_once('='))) {
            (Some(method), _) if method.kind == "METHOD" && method.doubt.is_none() => {
                return self.call_method(method, arguments, span);
            }
            (Some(variable), None) if variable.kind == "VARIABLE" && arguments.len() == 1 => {
                let item = self.item(&Expr { span, form: Form::Name(name.clone()) }).0;
                let slots = vec![item, self.expect(&arguments[0], Sort::Number)];
                return (
                    self.compute(span, |to| Op::Builtin(to, "get_enum_string".into(), slots)),
                    Sort::Text,
                );
            }
            (_, Some((takes, gives))) => {
                let letters = takes.replace('?', "");
                if !(takes.find('?').unwrap_or(takes.len())..=letters.len())
                    .contains(&arguments.len())
                {
                    self.miscount(name, letters.len(), arguments.len(), span);
                }
                slots.extend(
                    letters
                        .chars()
                        .zip(arguments)
                        .map(|(letter, own)| self.argument(name, letter, own)),
                );
                self.note(name, arguments.first(), span);
                if let Some(prompt) = signatures::prompt_at(name).and_then(|at| arguments.get(at)) {
                    self.check_prompt(prompt);
                }
                sort = if gives == "t" { Sort::Text } else { Sort::Number };
            }
            (item, None) => {
                if item.is_none_or(|own| own.kind != "METHOD") && !signatures::is_fieldbus(name) {
                    let methods =
                        edd.items.iter().filter(|own| own.kind == "METHOD").map(|own| &*own.name);
                    let advice = self.names.advice(name, signatures::names().chain(methods));
                    // Hosts have more builtins than we know, and only a call that is reached aborts.
                    self.names.found.push(Problem::warning(
                        span,
                        format!(
                            "{} is no method, and no builtin that we know; {advice}",
                            brief(name)
                        ),
                    ));
                }
                // The argument of MEMBER_ID names no item.
                arguments
                    .iter()
                    .filter(|_| &**name != "MEMBER_ID")
                    .for_each(|own| _ = self.item(without_address(own)));
            }
        }
        (self.compute(span, |to| Op::Builtin(to, name.clone(), slots)), sort)
    }

    fn note(&mut self, builtin: &str, first: Option<&Expr>, span: Span) {
        let item = first.and_then(Expr::name).filter(|name| self.local(name).is_none()).cloned();
        let effect = match builtin {
            "WriteCommand" => item.map(Effect::Command),
            "add_abort_method" | "push_abort_method" => item.map(Effect::Call),
            "send" | "send_trans" | "send_command" | "send_command_trans" | "ext_send_command" => {
                first.and_then(|own| own.constant()?.whole()).map(Effect::Numbered)
            }
            _ => signatures::is_prompt(builtin).then_some(Effect::Prompt),
        };
        self.program.effects.extend(effect.map(|effect| (effect, span)));
    }

    /// A wrong name would abort the method halfway, and perhaps in one language only.
    fn check_prompt(&mut self, prompt: &Expr) {
        let edd = self.names.edd;
        let literal = match &prompt.form {
            Form::Text(literal) if !edd.has_unnamed_imports => literal,
            _ => return,
        };
        for found in
            signatures::placeholders().captures_iter(&strings::plain(&edd.sources, literal))
        {
            let name = &found[3];
            if name.parse::<usize>().is_err()
                && self.local(name).is_none()
                && edd.item(name).is_none()
            {
                let known = self.visible.keys().chain(edd.items.iter().map(|own| &own.name));
                let advice = self.names.advice(name, known.map(|own| &**own));
                let message = format!(
                    "the prompt names {}, which is no local or item; {advice}",
                    brief(name)
                );
                self.names.found.push(Problem::warning(prompt.span, message));
            }
        }
    }

    fn miscount(&mut self, name: &str, wanted: usize, given: usize, span: Span) {
        self.names.error(
            span,
            format!("{} takes {wanted} arguments, not {given}; change the call", brief(name)),
        );
    }

    fn argument(&mut self, builtin: &str, letter: char, expr: &Expr) -> Slot {
        match (letter, expr.name()) {
            (_, Some(key))
                if builtin.ends_with("dictionary_string")
                    && letter != 'o'
                    && self.local(key).is_none() =>
            {
                self.value(&Expr { span: expr.span, form: Form::Key(key.clone()) }).0
            }
            ('n', _) => self.expect(expr, Sort::Number),
            ('t', _) => self.expect(expr, Sort::Text),
            ('o', _) => self.out(expr, None),
            ('i', _) => {
                let (slot, item) = self.item(expr);
                let kind = [("Command", "COMMAND"), ("_method", "METHOD")]
                    .into_iter()
                    .find(|(end, _)| builtin.ends_with(end));
                if let Some((item, (_, kind))) =
                    item.zip(kind).filter(|(item, (_, kind))| item.kind != *kind)
                {
                    self.names
                        .error(expr.span, format!("{} is no {kind}; name one", brief(&item.name)));
                } else if let Some(command) = item.filter(|own| {
                    builtin == "ReadCommand" && own.doubt.is_none() && !own.only_reads()
                }) {
                    let message = format!("{} is no READ; use WriteCommand", brief(&command.name));
                    self.names.found.push(Problem::warning(expr.span, message));
                }
                slot
            }
            _ => self.expect(expr, Sort::Unknown),
        }
    }

    fn out(&mut self, expr: &Expr, wanted: Option<(CType, bool)>) -> Slot {
        match self.place(without_address(expr)) {
            Place::Local(own)
                if wanted.is_none_or(|wanted| wanted == (own.ctype, own.is_array)) =>
            {
                own.slot
            }
            _ => {
                self.names.error(
                    expr.span,
                    "the call sets this argument; give a local of the parameter's type".into(),
                );
                0
            }
        }
    }

    fn call_method(&mut self, method: &Item, arguments: &[Expr], span: Span) -> (Slot, Sort) {
        self.program.effects.push((Effect::Call(method.name.clone()), span));
        if arguments.len() != method.parameters.len() {
            self.miscount(&method.name, method.parameters.len(), arguments.len(), span);
        }
        let slots =
            Vec::from_iter(method.parameters.iter().zip(arguments).map(
                |(own, expr)| match own.ctype {
                    _ if own.is_reference || own.is_array => {
                        (self.out(expr, Some((own.ctype, own.is_array))), true)
                    }
                    CType::Item => (self.item(expr).0, false),
                    ctype => (self.expect(expr, sort_of_type(ctype)), false),
                },
            ));
        (
            self.compute(span, |to| Op::Call(to, method.name.clone(), slots)),
            type_of(method).map_or(Sort::Unknown, sort_of_type),
        )
    }
}
