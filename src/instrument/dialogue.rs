//! A method's user: what the method shows and asks, and the answers.

use std::time::Duration;

use fdi_opcua_eddl::{self as eddl, Answer, Number, Path};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::describe::Parameter;
use super::rules::{Given, ranges};
use super::work::{Attempt, Work};
use crate::edd::convert::to_eddl;
use crate::failure::{Failure, fail, failure};
use crate::text::{brief, listed};
use crate::value::Kind;
use crate::value::edd::{EddType, Item};

/// A user who has walked away must not leave a device in the middle of a calibration.
const MAX_WAIT: Duration = Duration::from_secs(600);
/// For one who does not read what is shown.
const MAX_WAIT_TO_SHOW: Duration = Duration::from_secs(30);

pub(crate) enum Event {
    Message(String),
    Delay(Duration, String),
    Prompt(Box<Prompt>),
    Sent(Attempt),
}

#[derive(Clone)]
pub(crate) struct Prompt {
    /// From 1. A prompt that is asked again keeps it.
    pub number: u32,
    pub text: String,
    pub question: Question,
    /// Why the last answer was not taken.
    pub rejection: String,
}

#[derive(Clone)]
pub(crate) enum Question {
    Acknowledge,
    Select(Vec<String>),
    /// The variable, unless it is one of the method's locals, and the present value.
    Input(Option<Box<Parameter>>, Option<Kind>),
}

pub(crate) struct Dialogue {
    pub events: mpsc::Sender<Event>,
    /// Each with the number of its prompt.
    pub answers: mpsc::Receiver<(u32, String)>,
    pub prompts: u32,
}

impl Dialogue {
    pub(super) async fn show(&self, event: Event) -> Result<(), Failure> {
        let sent = timeout(MAX_WAIT_TO_SHOW, self.events.send(event)).await;
        sent.ok()
            .and_then(Result::ok)
            .ok_or_else(|| failure!(BadRequestCancelledByClient, "its user has gone"))
    }

    async fn ask(&mut self, prompt: Prompt) -> Result<String, Failure> {
        let number = prompt.number;
        self.show(Event::Prompt(prompt.into())).await?;
        let waiting = async {
            loop {
                match self.answers.recv().await {
                    // A repeat, as after a double click.
                    Some((own, _)) if (1..number).contains(&own) => {}
                    Some((own, text)) if own == number => return Ok(text),
                    Some((own, _)) => fail!(
                        BadInvalidArgument,
                        "prompt {number} got an answer to prompt {own}; answer each by its number"
                    ),
                    None => fail!(
                        BadRequestCancelledByClient,
                        "prompt {number} got no answer; give one"
                    ),
                }
            }
        };
        let late = || {
            failure!(
                BadTimeout,
                "prompt {number} got no answer for {} minutes",
                MAX_WAIT.as_secs() / 60
            )
        };
        timeout(MAX_WAIT, waiting).await.map_err(|_| late())?
    }
}

/// By its text, or by its number from 1.
fn choice(choices: &[String], answer: &str) -> Result<usize, Failure> {
    let answer = answer.trim();
    let places = |is_same: fn(&str, &str) -> bool| {
        Vec::from_iter((0..choices.len()).filter(|at| is_same(choices[*at].trim(), answer)))
    };
    let exact = places(|a, b| a == b);
    let mut meant = if exact.is_empty() { places(str::eq_ignore_ascii_case) } else { exact };
    // Where the choices are numbers themselves, "#2" says that the second is meant.
    let number = answer.strip_prefix('#').unwrap_or(answer).parse::<usize>().ok();
    meant.extend(number.and_then(|number| number.checked_sub(1)).filter(|at| *at < choices.len()));
    meant.dedup();
    match meant[..] {
        [only] => Ok(only),
        [] => fail!(
            BadOutOfRange,
            "{} is none of {}; give one, or its number from 1",
            brief(answer),
            listed(choices)
        ),
        _ => fail!(
            BadInvalidArgument,
            "{} could mean several choices; give its number as #1, #2 and so on",
            brief(answer)
        ),
    }
}

/// For a local of a method, which is a text or a number.
pub(super) fn plain_value(text: &str, like: Option<&eddl::Value>) -> Result<eddl::Value, Failure> {
    let parse = |edd_type| Item::new(edd_type, 8)?.parse(text).map(|kind| to_eddl(&kind));
    match like {
        Some(eddl::Value::Text(_)) => Ok(eddl::Value::Text(text.to_owned())),
        Some(eddl::Value::Number(Number::Whole(_))) => parse(EddType::Integer)
            .or_else(|why: Failure| parse(EddType::UnsignedInteger).or(Err(why))),
        _ => match parse(EddType::Double)? {
            eddl::Value::Number(number) if !number.real().is_finite() => {
                fail!(BadOutOfRange, "it needs a finite number; give one")
            }
            value => Ok(value),
        },
    }
}

pub(crate) fn plain_kind(value: &eddl::Value) -> Kind {
    match value {
        eddl::Value::Text(text) => Kind::Text(text.clone()),
        eddl::Value::Number(Number::Whole(whole)) if let Ok(whole) = (*whole).try_into() => {
            Kind::Int(whole)
        }
        eddl::Value::Number(Number::Whole(whole)) if let Ok(whole) = (*whole).try_into() => {
            Kind::Uint(whole)
        }
        eddl::Value::Number(number) => Kind::Double(number.real()),
    }
}

/// What a method wants to know.
pub(super) enum Wanted {
    Acknowledge,
    Select(Vec<String>),
    Input(Option<Path>, Option<eddl::Value>),
}

impl Work {
    /// Asks until the answer is one that the EDD allows. For a variable, it also gives that with
    /// its value, and then whatever its edit actions have assigned.
    pub(super) async fn prompt(
        &mut self,
        user: &mut Dialogue,
        text: String,
        wanted: Wanted,
    ) -> Result<(Answer, Vec<(Path, Kind)>), Failure> {
        let question = match &wanted {
            Wanted::Acknowledge => Question::Acknowledge,
            Wanted::Select(choices) => Question::Select(choices.clone()),
            Wanted::Input(None, present) => Question::Input(None, present.as_ref().map(plain_kind)),
            Wanted::Input(Some(path), present) => self.question_for(path, present.as_ref()).await?,
        };
        user.prompts += 1;
        let mut prompt = Prompt { number: user.prompts, text, question, rejection: String::new() };
        loop {
            let gone = self.gone.clone().unwrap_or_default();
            let answer = gone.run_until_cancelled(user.ask(prompt.clone())).await;
            let answer = answer.unwrap_or_else(|| self.may_go_on().map(|()| String::new()))?;
            self.forget();
            let mut edited = Vec::new();
            let value = match &wanted {
                Wanted::Acknowledge => return Ok((Answer::Done, edited)),
                Wanted::Select(choices) => choice(choices, &answer)
                    .map(|at| eddl::Value::Number(Number::Whole(at as i128))),
                Wanted::Input(None, present) => plain_value(&answer, present.as_ref()),
                Wanted::Input(Some(path), _) => self.checked_input(path, answer).await.map(|all| {
                    edited = all;
                    to_eddl(&edited[0].1)
                }),
            };
            match value {
                Ok(value) => return Ok((Answer::Value(value), edited)),
                Err(failure) => prompt.rejection = failure.message,
            }
        }
    }

    async fn question_for(
        &mut self,
        path: &Path,
        present: Option<&eddl::Value>,
    ) -> Result<Question, Failure> {
        let paths = std::slice::from_ref(path);
        let form = self.forms(paths).await.swap_remove(0).map_err(|it| it.at(brief(path)))?;
        let present = match present {
            _ if form.is_secret() => None,
            Some(value) => crate::edd::convert::from_eddl(form.item, value).ok(),
            None => self.read(paths).await.pop().and_then(|reading| reading.value),
        };
        Ok(Question::Input(
            self.parameters(paths).await.pop().map(Box::new),
            present.map(|raw| form.shown(&raw)),
        ))
    }

    async fn checked_input(
        &mut self,
        path: &Path,
        answer: String,
    ) -> Result<Vec<(Path, Kind)>, Failure> {
        let template = self.template.clone();
        let (form, ranges) =
            self.one(|scope| Ok((template.form(scope, path)?, ranges(scope, path)?))).await?;
        let raw = form.raw(&Given::Shown(Kind::Text(answer)), &self.language)?;
        let before = self.read(std::slice::from_ref(path)).await.pop().and_then(|own| own.value);
        let edited = self.edit_one(path, before, raw).await?;
        form.check(&ranges, &edited[0].1, &self.language).map(|()| edited)
    }
}
