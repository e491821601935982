use api::run_method_request::Step;
use api::run_method_response::Event;
use tokio::sync::mpsc;

use super::*;

pub struct Talk {
    steps: mpsc::UnboundedSender<api::RunMethodRequest>,
    events: tonic::Streaming<api::RunMethodResponse>,
}

impl Talk {
    /// `words` is the method and its arguments.
    pub async fn start(client: &Client, words: &str) -> Self {
        let (steps, sent) = mpsc::unbounded_channel();
        let mut words = words.split(' ').map(str::to_owned);
        let start = api::MethodStart {
            instrument: "V-1".into(),
            method: words.next().unwrap(),
            arguments: words.collect(),
            ..Default::default()
        };
        steps.send(api::RunMethodRequest { step: Some(Step::Start(start)) }).unwrap();
        let request = client.request(tokio_stream::wrappers::UnboundedReceiverStream::new(sent));
        Self { steps, events: client.instruments().run_method(request).await.unwrap().into_inner() }
    }

    fn send(&self, step: Step) {
        self.steps.send(api::RunMethodRequest { step: Some(step) }).unwrap();
    }

    pub fn answer(&self, prompt: u32, text: &str) {
        self.send(Step::Answer(api::PromptAnswer { prompt, text: text.into() }));
    }

    /// The next prompt, or the end.
    pub async fn next(&mut self) -> Result<Event, Status> {
        loop {
            if let event @ (Event::Prompt(_) | Event::End(_)) =
                self.events.message().await?.unwrap().event.unwrap()
            {
                return Ok(event);
            }
        }
    }

    pub async fn prompt(&mut self) -> api::Prompt {
        let Event::Prompt(prompt) = self.next().await.unwrap() else { panic!("it has ended") };
        prompt
    }

    pub async fn end(mut self) -> api::MethodEnd {
        let Event::End(end) = self.next().await.unwrap() else { panic!("it asks") };
        end
    }
}

#[tokio::test]
async fn a_dialogue_takes_only_what_the_edd_allows_and_each_answer_once() {
    let (service, device) = rig().await;
    let mut talk = Talk::start(&service, "calibrate").await;
    assert_eq!(talk.prompt().await.text, "Fill the tank");
    let mut second = Talk::start(&service, "twice 1").await;
    assert_refused(
        &second.next().await.unwrap_err(),
        Code::FailedPrecondition,
        "another method is running",
    );
    talk.answer(1, "");
    talk.answer(1, "9");
    let asked = talk.prompt().await;
    assert_eq!(
        (asked.number, asked.parameter.unwrap().unit, asked.present),
        (2, "m".into(), Some(value(Kind::FloatValue(5.0))))
    );
    talk.answer(2, "11");
    assert!(talk.prompt().await.rejection.contains("0 to 10"));
    talk.answer(2, "8");
    let asked = talk.prompt().await;
    assert!(asked.text.starts_with("Write 8") && asked.choices == ["No", "Yes"], "{asked:?}");
    talk.answer(3, "yes");
    assert_eq!(code(&talk.end().await.status), "Good");
    assert_eq!(
        (touched(&device), device.value("Limit")),
        (vec!["Mode".to_owned(), "Limit".to_owned()], 8_f32.into())
    );
    assert!(
        service.audit().iter().any(|own| own["event"] == "method" && own["method"] == "calibrate")
    );
}

#[tokio::test]
async fn abort_methods_run_whether_the_user_aborts_or_goes_or_the_service_stops() {
    let (service, device) = rig().await;
    let waiting = async || {
        let mut talk = Talk::start(&service, "calibrate").await;
        talk.prompt().await;
        assert_eq!(device.value("Mode"), 1_u8.into());
        talk
    };
    let talk = waiting().await;
    talk.send(Step::Abort(true));
    assert_eq!(code(&talk.end().await.status), "BadOperationAbandoned");
    assert_eq!(device.value("Mode"), 0_u8.into());
    drop(waiting().await);
    eventually("its record", async || {
        service.audit().iter().filter(|own| own["event"] == "method").count() == 2
    })
    .await;
    assert_eq!(device.value("Mode"), 0_u8.into());
    let talk = waiting().await;
    let (end, _) = tokio::join!(talk.end(), service.stop());
    assert_eq!((code(&end.status), device.value("Mode")), ("BadOperationAbandoned", 0_u8.into()));
    assert_eq!(touched(&device), ["Mode"; 6]);
}

#[tokio::test]
async fn a_method_sends_nothing_outside_the_limits_and_repeats_no_write_in_doubt() {
    let (service, device) = rig().await;
    let end = Talk::start(&service, "force_limit 50").await.end().await;
    assert!(
        message(&end.status).contains("valve.edd:") && message(&end.status).contains("0 to 10"),
        "{end:?}"
    );
    alter(&device, "Protect", 1_u8);
    assert!(
        message(&Talk::start(&service, "force_limit 2.5").await.end().await.status)
            .contains("HANDLING")
    );
    assert_eq!(touched(&device), [""; 0]);
    alter(&device, "Protect", 0_u8);
    device.once("Write", Act::Reset { runs: true });
    Talk::start(&service, "insist").await.end().await;
    assert_eq!(touched(&device), ["Limit"]);
}

#[tokio::test]
async fn a_method_has_arguments_a_result_and_saved_values() {
    let (service, _device) = rig().await;
    assert_eq!(Talk::start(&service, "twice 21").await.end().await.result, Some(int(42)));
    Talk::start(&service, "remember").await.end().await;
    assert_eq!(service.get("remark").await, ["kept"]);
    for (words, code, expected) in [
        ("twice", Code::InvalidArgument, "takes n"),
        ("twice x", Code::InvalidArgument, "needs a number"),
        ("calibrat", Code::NotFound, "did you mean calibrate?"),
        ("tune", Code::FailedPrecondition, "VALIDITY"),
    ] {
        assert_refused(
            &Talk::start(&service, words).await.next().await.unwrap_err(),
            code,
            expected,
        );
    }
}

#[tokio::test]
async fn an_endless_method_stops_with_its_line_while_others_are_served() {
    let (service, _device) = rig().await;
    for name in ["spin", "poll_for_ever"] {
        let talk = Talk::start(&service, name).await;
        assert_eq!(service.get("level").await, ["2.5 m"]);
        let end = talk.end().await;
        assert!(
            message(&end.status).contains("valve.edd:") && message(&end.status).contains("endless"),
            "{end:?}"
        );
    }
}
