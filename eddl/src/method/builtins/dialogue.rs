//! Messages, questions and delays.

use std::sync::Arc;
use std::time::Duration;

use crate::evaluate::{Path, Target, Value};
use crate::method::cell::Cell;
use crate::method::host::{Answer, Host, Request};
use crate::method::program::Slot;
use crate::method::state::{Ran, State, Stop};
use crate::number::Number;
use crate::source::Span;
use crate::wording::brief;

const MAX_PROMPT_BYTES: usize = 64 * 1024;

/// `format` is printf's, without the `%`.
fn formatted(cell: &Cell, format: &str) -> String {
    let digits = format.trim_end_matches(char::is_alphabetic);
    let (width, precision) = digits.split_once('.').unwrap_or((digits, "6"));
    let [width, precision] = [width, precision]
        .map(|own| own.trim_start_matches('-').parse::<usize>().unwrap_or(0).min(100));
    let text = match (cell, format.chars().last(), cell.value()) {
        (Cell::Scalar(own), Some('f'), _) => format!("{:.precision$}", own.real()),
        (Cell::Scalar(own), Some('e' | 'E'), _) => format!("{:.precision$e}", own.real()),
        (Cell::Scalar(own), Some('d' | 'i' | 'u'), _) => own.whole().to_string(),
        (Cell::Scalar(own), Some('x'), _) => format!("{:x}", own.whole()),
        (Cell::Scalar(own), Some('X'), _) => format!("{:X}", own.whole()),
        (Cell::Scalar(crate::method::cell::Scalar::Float(own)), ..) => own.to_string(),
        (.., Some(Value::Number(number))) => number.to_string(),
        (.., Some(Value::Text(text))) => text,
        _ => String::new(),
    };
    match digits.chars().next() {
        Some('-') => format!("{text:<width$}"),
        Some('0') if !text.starts_with('-') => format!("{text:0>width$}"),
        _ => format!("{text:>width$}"),
    }
}

impl State {
    pub(super) fn done(&mut self, host: &mut dyn Host, request: Request) -> Ran<Option<Value>> {
        if !self.rights.may_prompt
            && matches!(request, Request::Acknowledge(_) | Request::Select(..) | Request::Input(..))
        {
            return Err(
                "this method has no user to ask; run it from a menu or the command line".into()
            );
        }
        match self.ask(host, request)? {
            Answer::Failed(why) => Err(Stop::Abort(why)),
            Answer::Value(value) => Ok(Some(value)),
            _ => Ok(None),
        }
    }

    /// `%{name}` is a local or an item, and `%{0}` the first of `ids`.
    fn placeholder(
        &mut self,
        host: &mut dyn Host,
        name: &str,
        format: &str,
        ids: Option<Slot>,
    ) -> Ran<String> {
        let local = self.frames.last().and_then(|frame| {
            frame
                .program
                .locals
                .iter()
                .rfind(|own| *own.name == *name && own.seen.contains(&frame.next))
        });
        let target = match (
            local.map(|own| self.cell(own.slot)),
            name.parse::<usize>(),
            ids.map(|ids| self.cell(ids)),
        ) {
            (Some(Cell::Item(target)), ..) => target.clone(),
            (Some(cell), ..) => return Ok(formatted(cell, format)),
            (_, Ok(at), Some(Cell::Array(ids)))
                if let Some(Cell::Scalar(id)) = ids.get(at)
                    && let Some(target) = self.with_id(*id) =>
            {
                target.clone()
            }
            _ if self.edd.item(name).is_some() => {
                Arc::new(Target::Item(Path::from(name), name.into()))
            }
            _ => {
                return Err(Stop::Abort(format!(
                    "the prompt names {}, which is no local, item or id; check its spelling",
                    brief(name)
                )));
            }
        };
        let (Target::Item(_, item), "L" | "U") = (&*target, format) else {
            return Ok(formatted(&self.load(host, &target)?, format));
        };
        let key = if format == "L" { "LABEL" } else { "CONSTANT_UNIT" };
        let text =
            self.evaluate(host, |scope| scope.text(scope.named(item, Span::default())?, key))?;
        Ok(text.map(|text| text.in_language(&self.language).to_owned()).unwrap_or_default())
    }

    fn prompt(&mut self, host: &mut dyn Host, slot: Slot, ids: Option<Slot>) -> Ran<String> {
        // It was built and shown already, and building it again could lose the answer.
        if self.answer.is_some() {
            return Ok(String::new());
        }
        let (text, mut shown, mut end) = (self.text(slot)?, String::new(), 0);
        for found in
            regex::regex!(r"%(?:\[([^\]]{0,20})\]|([-0-9.]{0,10}[A-Za-z]?))\{(\w{1,200})\}")
                .captures_iter(&text)
        {
            let (whole, format) =
                (found.get_match(), found.get(1).or(found.get(2)).map_or("", |own| own.as_str()));
            shown += &text[std::mem::replace(&mut end, whole.end())..whole.start()];
            shown += &self.placeholder(host, &found[3], format, ids)?;
            self.steps += 100;
            if shown.len() > MAX_PROMPT_BYTES {
                return Err("the prompt passes the limit of 64 KiB; shorten it".into());
            }
        }
        Ok(shown + &text[end..])
    }

    /// `None` if it is no such builtin. The twins in lower case take ids after the prompt.
    pub(super) fn dialogue(
        &mut self,
        host: &mut dyn Host,
        name: &str,
        arguments: &[Slot],
    ) -> Ran<Option<Cell>> {
        let at = usize::from(name.eq_ignore_ascii_case("delay"));
        let ids = arguments.get(at + 1).copied().filter(|_| name.starts_with(char::is_lowercase));
        match (name.to_uppercase().as_str(), arguments) {
            ("BUILD_MESSAGE", &[prompt]) => {
                return Ok(Some(Cell::Text(self.prompt(host, prompt, ids)?.into())));
            }
            (kind @ ("ACKNOWLEDGE" | "PUT_MESSAGE"), &[prompt, ..]) => {
                let text = self.prompt(host, prompt, ids)?;
                self.done(
                    host,
                    if kind == "PUT_MESSAGE" {
                        Request::Message(text)
                    } else {
                        Request::Acknowledge(text)
                    },
                )?;
            }
            ("DELAY" | "DELAY_TIME", &[seconds, ref rest @ ..]) => {
                let time = Duration::try_from_secs_f64(self.scalar(seconds)?.real())
                    .ok()
                    .filter(|own| own.as_secs() <= 86_400);
                let text =
                    rest.first().map(|prompt| self.prompt(host, *prompt, ids)).transpose()?;
                self.done(
                    host,
                    Request::Delay(
                        time.ok_or("a delay takes 0 to 86400 seconds; change it")?,
                        text,
                    ),
                )?;
            }
            ("SELECT_FROM_LIST", &[prompt, .., choices]) => {
                let (text, choices) = (
                    self.prompt(host, prompt, ids)?,
                    Vec::from_iter(self.text(choices)?.split(';').take(1000).map(str::to_owned)),
                );
                let count = choices.len() as i128;
                return match self.done(host, Request::Select(text, choices))? {
                    Some(Value::Number(Number::Whole(choice))) if (0..count).contains(&choice) => {
                        Ok(Some(Cell::whole(choice)))
                    }
                    _ => Err("the answer is none of the choices; give one of them".into()),
                };
            }
            ("GET_DEV_VAR_VALUE", &[prompt, .., item]) => {
                let (text, target) = (self.prompt(host, prompt, ids)?, self.target(item)?);
                let Target::Item(path, _) = &*target else {
                    return Err("this is no variable; name one".into());
                };
                let present = self
                    .changes
                    .get(path)
                    .or(self.fetched.get(path))
                    .cloned()
                    .or_else(|| host.value(path));
                let value = self.done(host, Request::Input(text, Some(path.clone()), present))?;
                self.assign(&target, Cell::of(value.ok_or("the answer has no value; give one")?))?;
            }
            ("GET_LOCAL_VAR_VALUE", &[prompt, .., local]) => {
                let text = self.prompt(host, prompt, ids)?;
                let value =
                    self.done(host, Request::Input(text, None, self.cell(local).value()))?;
                self.give(local, Cell::of(value.ok_or("the answer has no value; give one")?))?;
            }
            _ => return Ok(None),
        }
        Ok(Some(Cell::ZERO))
    }
}
