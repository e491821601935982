use std::collections::VecDeque;

use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

use super::{InstrumentFlags, ask, has_user, show};
use crate::api::{self, PromptKind, run_method_request::Step, run_method_response::Event};
use crate::cli::client::Client;
use crate::cli::output::counted;
use crate::cli::process::{Exit, Hangups, print, warn};
use crate::cli::results::{is_bad, shown};
use crate::text::{brief, printable};

/// Run a METHOD of the EDD, such as a calibration
#[derive(clap::Args)]
#[command(override_usage = "fdi-opcua instrument run TAG METHOD [ARGUMENT]... [--answer TEXT]...")]
#[command(after_help = "Ctrl-C aborts the method, and its abort methods run.\n\n\
    Example:\n  fdi-opcua instrument run LT-101 calibrate --answer ok --answer 8.5 --answer Yes")]
pub(super) struct Arguments {
    /// The instrument, the method, and then its arguments
    #[arg(value_name = "WORD", required = true, allow_negative_numbers = true)]
    words: Vec<String>,
    /// The answer to the next prompt: a value, a choice, or ok. May be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    answer: Vec<String>,
    /// On the stored values, where no command is sent
    #[arg(long)]
    offline: bool,
    #[command(flatten)]
    flags: InstrumentFlags,
}

pub(super) async fn run(
    Arguments { words, answer, offline, flags }: Arguments,
) -> Result<(), Exit> {
    let (tag, mut arguments) = flags.split(words)?;
    if arguments.is_empty() {
        return Err(Exit::usage("name the method after the tag; instrument show lists them"));
    }
    let method = arguments.remove(0);
    let start = api::MethodStart {
        instrument: tag.clone(),
        offline,
        language: flags.language.clone(),
        method,
        arguments,
    };
    let talk = async |client: &Client| {
        let (steps, sent) = mpsc::unbounded_channel();
        let send = |step| drop(steps.send(api::RunMethodRequest { step: Some(step) }));
        send(Step::Start(start));
        let mut events = client
            .instruments()
            .run_method(client.stream(UnboundedReceiverStream::new(sent)))
            .await?
            .into_inner();
        let (mut user, mut trouble) =
            (User { given: answer.into(), has_typed: false, is_json: flags.format.json }, None);
        while let Some(response) = events.message().await? {
            // A reader that has gone is no success, and must not leave the method half done.
            if flags.format.show(&response, || response.event.iter().try_for_each(tell)).is_err() {
                trouble
                    .get_or_insert(Exit::failed("the output is closed, so the method was aborted"));
                send(Step::Abort(true));
            }
            match response.event {
                Some(Event::Prompt(prompt)) if trouble.is_none() => {
                    match user.answer(&prompt).await {
                        Ok(text) => {
                            send(Step::Answer(api::PromptAnswer { prompt: prompt.number, text }))
                        }
                        Err(exit) => {
                            trouble = Some(exit);
                            send(Step::Abort(true));
                        }
                    }
                }
                Some(Event::End(end)) => return ending(&end, user.given.len(), trouble),
                _ => {}
            }
        }
        Err(Exit::failed("the service did not say how the method ended; check the device"))
    };
    // A terminal that closes must not leave the method half done.
    let (is_detached, mut hangups) = (Hangups::are_ignored(), Hangups::listen()?);
    let work = async |client: &Client| {
        tokio::select! {
            ended = talk(client) => ended,
            () = hangups.next(), if !is_detached => Err(Exit::interrupted()),
        }
    };
    flags.with_client(Some(&tag), work).await
}

fn ending(end: &api::MethodEnd, unused: usize, trouble: Option<Exit>) -> Result<(), Exit> {
    match (end.status.clone().filter(|own| is_bad(Some(own))), trouble) {
        (Some(_), Some(trouble)) => Err(trouble),
        (Some(status), None) => {
            Err(Exit::failed(format!("the method was aborted: {}", status.message)))
        }
        (None, _) => {
            if unused > 0 {
                warn(format!(
                    "warning: the method ended with {} left over",
                    counted(unused, "answer")
                ));
            }
            Ok(())
        }
    }
}

/// A method's texts may have several lines.
fn print_lines(text: &str) -> Result<(), Exit> {
    text.lines().try_for_each(|line| print(printable(line)))
}

fn tell(event: &Event) -> Result<(), Exit> {
    match event {
        Event::Message(text) => print_lines(text),
        Event::Delay(delay) => print_lines(&delay.text),
        Event::Prompt(prompt) if !prompt.rejection.is_empty() => Ok(()),
        Event::Prompt(prompt) => {
            print_lines(&prompt.text)?;
            prompt
                .choices
                .iter()
                .zip(1..)
                .try_for_each(|(text, number)| print(format!("  {number}) {}", printable(text))))
        }
        Event::Sent(sent) => {
            for status in sent.status.iter().filter(|own| own.code >> 30 != 0) {
                warn(format!(
                    "warning: COMMAND {}: {} {}",
                    brief(&sent.command),
                    status.name,
                    status.message
                ));
            }
            Ok(())
        }
        Event::End(end) => end
            .result
            .iter()
            .try_for_each(|own| print(printable(&format!("Result: {}", shown(Some(own)))))),
    }
}

/// Answers by --answer first, and then at the terminal.
struct User {
    given: VecDeque<String>,
    /// The last answer came from the terminal.
    has_typed: bool,
    is_json: bool,
}

impl User {
    async fn answer(&mut self, prompt: &api::Prompt) -> Result<String, Exit> {
        let stop = |why: String| {
            Exit::failed(format!("the method was aborted at prompt {}: {why}", prompt.number))
        };
        let is_secret = prompt
            .parameter
            .as_ref()
            .and_then(|own| own.r#type)
            .is_some_and(|own| own.r#type() == api::EddDataType::Password);
        match (prompt.rejection.as_str(), self.has_typed) {
            ("", _) => {}
            (why, true) => warn(why),
            // The next answer is meant for the next prompt.
            (why, false) => return Err(stop(why.to_owned())),
        }
        if let Some(text) = self.given.pop_front() {
            // An answer that is one too early would put each later value in the wrong place.
            let is_consent = ["", "ok", "y", "yes"].contains(&&*text.trim().to_lowercase());
            if prompt.kind() == PromptKind::Acknowledge && !is_consent {
                return Err(stop(
                    "it waits to be acknowledged; put --answer ok in its place".to_owned(),
                ));
            } else if !self.is_json {
                print(printable(&format!("> {}", if is_secret { "********" } else { &text })))?;
            }
            return Ok(text);
        } else if !has_user() {
            return Err(stop(
                "there is no terminal to ask at; give one --answer for each prompt".to_owned(),
            ));
        }
        self.has_typed = true;
        if self.is_json {
            warn(&prompt.text);
        }
        let present = shown(prompt.present.as_ref());
        loop {
            let typed = ask(&question(prompt, &present), is_secret)
                .await
                .ok_or_else(|| stop("it got no answer".to_owned()))?;
            match (prompt.kind(), typed.trim()) {
                (PromptKind::Acknowledge, typed)
                    if !["", "ok", "y", "yes"].contains(&&*typed.to_lowercase()) => {}
                (PromptKind::Input, "") if prompt.present.is_some() => return Ok(present),
                _ => return Ok(typed),
            }
        }
    }
}

fn question(prompt: &api::Prompt, present: &str) -> String {
    let Some(parameter) = &prompt.parameter else {
        return match prompt.kind() {
            PromptKind::Acknowledge => "Enter goes on, and Ctrl-C aborts. ".to_owned(),
            _ if present.is_empty() => "> ".to_owned(),
            _ => format!("[{present}] > "),
        };
    };
    let named = parameter
        .choices
        .iter()
        .find(|own| shown(own.value.as_ref()) == present)
        .map_or(present, |own| &own.text);
    let parts = [
        show::allowed(parameter),
        parameter.unit.clone(),
        if named.is_empty() { String::new() } else { format!("[{named}]") },
    ];
    Vec::from_iter(parts.into_iter().filter(|own| !own.is_empty()).chain(["> ".to_owned()]))
        .join(" ")
}
