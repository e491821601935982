//! Messages, questions and delays.

use std::time::Duration;

use crate::evaluate::{Target, Value};
use crate::method::cell::{Cell, Scalar};
use crate::method::host::{Answer, Host, Request};
use crate::method::program::Slot;
use crate::method::secrets::{MASK, is_password};
use crate::method::state::{Ran, State, Stop};
use crate::number::Number;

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
                return Ok(Some(Cell::Text(self.expand(host, prompt, ids, false)?.into())));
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
                let (text, choices) = (self.prompt(host, prompt, ids)?, self.text(choices)?);
                let is_secret = self.secrets.forget();
                let shown = |own| if is_secret { MASK } else { own }.to_owned();
                let choices = Vec::from_iter(choices.split(';').take(1000).map(shown));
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
                let Target::Item(path, name) = &*target else {
                    return Err("this is no variable; name one".into());
                };
                let present = self
                    .changes
                    .get(path)
                    .or(self.fetched.get(path))
                    .cloned()
                    .or_else(|| host.value(path))
                    .filter(|_| {
                        !self.secrets.paths.contains(path)
                            && !self.edd.item(name).is_some_and(is_password)
                    });
                let value = self.done(host, Request::Input(text, Some(path.clone()), present))?;
                self.assign(&target, Cell::of(value.ok_or("the answer has no value; give one")?))?;
            }
            ("GET_LOCAL_VAR_VALUE", &[prompt, .., local]) => {
                let text = self.prompt(host, prompt, ids)?;
                let (present, is_secret) = (self.cell(local).value(), self.secrets.forget());
                // Its kind still tells the host what to ask for.
                let present = present.map(|own| match own {
                    Value::Text(_) if is_secret => Value::Text(String::new()),
                    Value::Number(Number::Whole(_)) if is_secret => Value::Number(Number::Whole(0)),
                    Value::Number(_) if is_secret => Value::Number(Number::Real(0.0)),
                    own => own,
                });
                let value = self.done(host, Request::Input(text, None, present))?;
                let value = value.ok_or("the answer has no value; give one")?;
                if let (Value::Number(number), Some(ctype)) = (&value, self.declared(local))
                    && !Scalar::fits(*number, ctype)
                {
                    return Err(
                        "the answer does not fit the local's type; give one that does".into()
                    );
                }
                self.give(local, Cell::of(value))?;
            }
            _ => return Ok(None),
        }
        Ok(Some(Cell::ZERO))
    }
}
