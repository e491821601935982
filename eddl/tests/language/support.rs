use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use fdi_opcua_eddl::*;

pub fn problems_with(text: &str, options: &Options) -> Vec<String> {
    let Reading { edd, mut problems, fatal } = read_text("t".as_ref(), text, options).unwrap();
    problems.extend(fatal);
    let line = |own: &Problem| {
        format!("{:?} `{}`: {}", own.severity, edd.sources.place(own.span).marked, own.message)
    };
    problems.listed().iter().map(line).collect()
}

#[track_caller]
pub fn assert_starts(found: &[String], expected: &[&str]) {
    assert!(
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(own, start)| own.starts_with(start)),
        "{expected:#?}\n{found:#?}"
    );
}

pub fn edd(text: &str) -> Edd {
    assert_starts(&problems_with(text, &Options::default()), &[]);
    read_text("t".as_ref(), text, &Options::default()).unwrap().edd
}

pub fn whole(whole: i128) -> Value {
    Value::Number(Number::Whole(whole))
}

/// Knows no value, and makes every request wait.
#[derive(Default)]
struct Recorder(Vec<Request>);

impl Values for Recorder {
    fn value(&self, _: &Path) -> Option<Value> {
        None
    }
}

impl Host for Recorder {
    fn request(&mut self, request: Request) -> Option<Answer> {
        self.0.push(request);
        None
    }
}

pub const ALL: Rights = Rights { may_write: true, may_prompt: true, is_offline: false };

pub fn run(
    edd: &Arc<Edd>,
    method: &str,
    rights: Rights,
    answers: Vec<Answer>,
) -> (Outcome, Vec<Request>) {
    fn sendable<T: Send>(value: T) -> T {
        value
    }
    let (mut host, mut answers) = (Recorder::default(), VecDeque::from(answers));
    let mut machine =
        sendable(Machine::new(edd.clone(), method, Vec::new(), rights, "de").unwrap());
    loop {
        match machine.resume(&mut host) {
            Progress::Busy => {}
            Progress::Waiting => {
                // Resuming too early must not repeat the request.
                assert_eq!(machine.resume(&mut host), Progress::Waiting);
                machine.answer(answers.pop_front().unwrap_or_else(|| panic!("{:?}", host.0)));
            }
            Progress::Ended(outcome) => return (outcome, host.0),
        }
    }
}

pub fn values(all: &[(&str, i128)]) -> BTreeMap<Path, Value> {
    all.iter().map(|(name, value)| (Path::from(*name), whole(*value))).collect()
}

/// The ranges of an item, or the fault in their place.
pub fn limits(text: &str, name: &str, known: &dyn Values) -> Result<String, String> {
    let edd = read_text("t".as_ref(), text, &Options::default()).unwrap().edd;
    match Scope::new(&edd, known, "en").ranges(edd.item(name).unwrap()) {
        Ok(ranges) => Ok(Vec::from_iter(ranges.iter().map(Range::to_string)).join(", ")),
        Err(Unknown::Fault(fault)) => Err(fault.message.into()),
        Err(needs) => panic!("{needs:?}"),
    }
}
