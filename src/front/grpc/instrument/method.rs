//! A method's dialogue as two streams.

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tonic::Streaming;

use super::parameter::value;
use crate::api::{self, run_method_request::Step, run_method_response::Event as Wire};
use crate::failure::{Refusal, refuse};
use crate::instrument::{Dialogue, Event, MethodEnd, Prompt, Question, Visit};

/// A script may send all of its answers at once.
const MAX_WAITING_ANSWERS: usize = 1024;

type Steps = Streaming<api::RunMethodRequest>;

pub(super) async fn start(
    steps: &mut Steps,
    deadline: Instant,
) -> Result<api::MethodStart, Refusal> {
    match timeout_at(deadline, steps.message()).await {
        Ok(Ok(Some(api::RunMethodRequest { step: Some(Step::Start(start)) }))) => Ok(start),
        _ => refuse!(
            MalformedRequest,
            BadInvalidArgument,
            "the stream did not begin with start; send that first"
        ),
    }
}

/// A caller that has sent all that it has may still want to see the end, so that is no abort.
async fn listen(mut steps: Steps, answers: mpsc::Sender<(u32, String)>, abort: &CancellationToken) {
    loop {
        match steps.message().await.map(|own| own.map(|request| request.step)) {
            Ok(None) => return,
            Ok(Some(Some(Step::Abort(false)))) => {}
            Ok(Some(Some(Step::Answer(own))))
                if answers.try_send((own.prompt, own.text.clone())).is_ok() => {}
            _ => return abort.cancel(),
        }
    }
}

pub(super) async fn run(
    visit: Visit,
    start: api::MethodStart,
    steps: Steps,
    out: mpsc::Sender<api::RunMethodResponse>,
) -> Result<(), Refusal> {
    let ((events, mut shown), (answering, answers)) =
        (mpsc::channel(1), mpsc::channel(MAX_WAITING_ANSWERS));
    let (abort, user) = (CancellationToken::new(), Dialogue { events, answers, prompts: 0 });
    let send = async |event| drop(out.send(api::RunMethodResponse { event: Some(event) }).await);
    let relay = async {
        while let Some(event) = shown.recv().await {
            send(wire(event)).await;
        }
    };
    let running =
        visit.run_method((start.method, start.arguments), start.offline, user, abort.clone());
    let listening = async {
        listen(steps, answering, &abort).await;
        std::future::pending().await
    };
    let MethodEnd { status, result, arguments } = tokio::select! {
        (ended, ()) = futures::future::join(running, relay) => ended?,
        never = listening => never,
    };
    let arguments = arguments.into_iter().map(value).collect();
    send(Wire::End(api::MethodEnd {
        status: Some(status.into()),
        result: result.map(value),
        arguments,
    }))
    .await;
    Ok(())
}

fn wire(event: Event) -> Wire {
    match event {
        Event::Message(text) => Wire::Message(text),
        Event::Delay(time, text) => {
            Wire::Delay(api::MethodDelay { time: time.try_into().ok(), text })
        }
        Event::Sent(attempt) => Wire::Sent(attempt.into()),
        Event::Prompt(prompt) => {
            let Prompt { number, text, question, rejection } = *prompt;
            let plain = |kind: api::PromptKind| api::Prompt {
                number,
                text,
                rejection,
                kind: kind.into(),
                ..Default::default()
            };
            Wire::Prompt(match question {
                Question::Acknowledge => plain(api::PromptKind::Acknowledge),
                Question::Select(choices) => {
                    api::Prompt { choices, ..plain(api::PromptKind::Select) }
                }
                Question::Input(parameter, present) => api::Prompt {
                    parameter: parameter.map(|own| (*own).into()),
                    present: present.map(value),
                    ..plain(api::PromptKind::Input)
                },
            })
        }
    }
}
