//! The entry points of `fuzz/`. Not part of the library's API.
//!
//! Each must return for any input. A parser also fails here when what it prints parses differently.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use fdi_opcua_eddl as eddl;
use opcua::types::{NodeId, StructureDefinition, StructureField, StructureType};
use tokio::runtime::{Builder, Runtime};

use crate::profile::{Address, Header, NodePath, NodeRef, ParseError};
use crate::ua::server::{self, Server};
use crate::value::{
    Catalog, Converter, DataType, Layout, MAX_MESSAGE_BYTES, Missing, Namespaces, Reader, Slot,
    edd, from_ua,
};

/// A target's name, and its function.
pub type Target = (&'static str, fn(&[u8]));

/// Every target.
pub const TARGETS: [Target; 11] = [
    ("header", reprints::<Header>),
    ("path", path),
    ("address", address),
    ("edd", edd_bytes),
    ("source", edd_source),
    ("method", edd_method),
    ("frames", crate::ua::client::fuzz_frames),
    ("structure", structure),
    ("requests", |input| on_server(async |server| server::fuzz_requests(server, input).await)),
    ("sessions", |input| on_server(async |server| server::fuzz_sessions(server, input).await)),
    ("subscriptions", |input| on_server(async |_| server::fuzz_subscriptions(input).await)),
];

/// With a new server each time, on one paused clock.
fn on_server(work: impl AsyncFnOnce(Arc<Server>)) {
    type Maker = Box<dyn Fn() -> Result<Arc<Server>, String> + Send + Sync>;
    static STAGE: LazyLock<Option<(Runtime, Maker)>> = LazyLock::new(|| {
        let runtime =
            Builder::new_current_thread().enable_time().start_paused(true).build().ok()?;
        let servers = runtime.block_on(async { crate::simulator::servers() }).ok()?;
        Some((runtime, Box::new(servers) as Maker))
    });
    let ready = STAGE.as_ref().and_then(|(runtime, make)| Some((runtime, make().ok()?)));
    assert!(ready.map(|(runtime, server)| runtime.block_on(work(server))).is_some());
}

fn reprints<T: FromStr<Err = ParseError> + Display + Debug + PartialEq>(input: &[u8]) {
    if let Ok(parsed) = String::from_utf8_lossy(input).parse::<T>() {
        match parsed.to_string().parse::<T>() {
            // Quotes and escapes can take it past a limit.
            Err(error) if error.limit().is_some() => {}
            again => assert_eq!(again, Ok(parsed)),
        }
    }
}

fn path(input: &[u8]) {
    reprints::<NodePath>(input);
    reprints::<NodeRef>(input);
    let _ = NodeRef::parse_start_node(&String::from_utf8_lossy(input));
}

fn address(input: &[u8]) {
    if let Ok(address) = String::from_utf8_lossy(input).parse::<Address>() {
        assert_eq!(address.with_identity_data().expose().parse(), Ok(address));
    }
}

/// A data type's number, a count, a type and a size for each item, and then their bytes.
fn edd_bytes(input: &[u8]) {
    let [data_type, count, rest @ ..] = input else { return };
    let Some((layout, bytes)) = rest.split_at_checked(2 * usize::from(count % 8)) else { return };
    let Ok(items) = edd::layout(
        layout.chunks(2).map(|pair| (edd::EddType::from_number(pair[0].into()), pair[1].into())),
        if count & 8 == 0 { edd::YearBase::From1900 } else { edd::YearBase::From2000 },
    ) else {
        return;
    };
    let Ok(values) = edd::unpack(&items, bytes.get(..edd::total_size(&items)).unwrap_or(bytes))
    else {
        return;
    };
    assert!(
        edd::pack(&items, &values).is_ok_and(|packed| packed.len() == edd::total_size(&items))
            || has_long_duration(&items)
    );
    // 884 to 887 hold Range and EUInformation.
    let number = if *data_type < 32 { (*data_type).into() } else { 884 + u32::from(data_type % 4) };
    let (catalog, slot) = (Catalog::default(), Slot::new(NodeId::new(0, number), Slot::ANY_RANK));
    for value in edd::assemble(values, std::slice::from_ref(&slot), &catalog).unwrap_or_default() {
        let _ = Converter { catalog: &catalog, namespaces: Namespaces::of(&[]) }
            .convert(&value, &slot, None);
    }
}

/// Reads and checks an EDD, shows where each problem is, and packs and unpacks for each command.
fn edd_source(input: &[u8]) {
    let Ok(text) = eddl::decode("".as_ref(), input) else { return };
    // No input may make it open a file.
    let text = text.replace("include", "includ_");
    let Ok(reading) = eddl::read_text("".as_ref(), &text, &Default::default()) else { return };
    let reading = crate::edd::Reading::from(reading);
    let (mut problems, plans) = reading.model.as_ref().map(crate::edd::check).unwrap_or_default();
    problems.extend(reading.model.as_ref().err().cloned());
    for problem in problems.listed() {
        let place = reading.edd.sources.place(problem.span);
        let line = text.split('\n').nth(place.line - 1).unwrap_or_default();
        assert!(line.contains(&[place.before, place.marked, place.after].concat()));
    }
    for plan in plans {
        let ones = plan
            .request
            .iter()
            .flat_map(|item| item.variable())
            .map(|v| (v.name.clone(), "1".to_owned()));
        let _ =
            (plan.given(&ones.collect(), "de").and_then(|own| plan.pack(&own)), plan.unpack(input));
    }
}

/// Runs the input as a method's body, with a host that answers everything at once.
fn edd_method(input: &[u8]) {
    struct Willing;
    impl eddl::Values for Willing {
        fn value(&self, _: &eddl::Path) -> Option<eddl::Value> {
            Some(eddl::Value::Number(eddl::Number::Whole(1)))
        }
    }
    impl eddl::Host for Willing {
        fn request(&mut self, request: eddl::Request) -> Option<eddl::Answer> {
            Some(match request {
                eddl::Request::Command { .. } => eddl::Answer::Reply(0, Vec::new()),
                _ => eddl::Answer::Value(eddl::Value::Number(eddl::Number::Whole(0))),
            })
        }
    }
    let text = format!(
        "VARIABLE v {{ TYPE FLOAT; }} ARRAY a {{ TYPE v; NUMBER_OF_ELEMENTS 2; }} METHOD m {{ DEFINITION {{ int i, n[4]; float f; DD_STRING s; {} }} }}",
        String::from_utf8_lossy(input).replace("include", "includ_")
    );
    let Ok(reading) = eddl::read_text("".as_ref(), &text, &Default::default()) else { return };
    let rights = eddl::Rights { may_write: true, may_prompt: true, is_offline: false };
    if let Ok(mut machine) =
        eddl::Machine::new(Arc::new(reading.edd), "m", Vec::new(), rights, "en")
    {
        // A few slices, so that endless loops leave time for other inputs.
        for _ in 0..3 {
            assert!(machine.resume(&mut Willing) != eddl::Progress::Waiting);
        }
    }
}

/// Its milliseconds may add up to more days than the item holds.
fn has_long_duration(items: &[edd::Item]) -> bool {
    items.iter().any(|item| item.edd_type == edd::EddType::Duration)
}

/// Four definitions of three fields each, which may refer to each other, and then a Variant.
fn structure(input: &[u8]) {
    let Some((definitions, variant)) = input.split_at_checked(4 * 7) else { return };
    let mut catalog = Catalog::default();
    for (definition, number) in definitions.chunks(7).zip(0..) {
        let field = |(pair, name): (&[u8], &str)| StructureField {
            name: name.into(),
            data_type: if pair[0] < 30 {
                NodeId::new(0, u32::from(pair[0]))
            } else {
                NodeId::new(1, u32::from(pair[0] % 4))
            },
            value_rank: i32::from(pair[1] % 4) - 1,
            is_optional: pair[1] & 4 != 0,
            ..Default::default()
        };
        let definition = StructureDefinition {
            default_encoding_id: NodeId::new(0, 100 + number),
            structure_type: i32::from(definition[0] % 5)
                .try_into()
                .unwrap_or(StructureType::Structure),
            fields: Some(definition[1..].chunks(2).zip(["A", "B", "C"]).map(field).collect()),
            ..Default::default()
        };
        let id = NodeId::new(1, number);
        catalog.learn(
            Missing::Type(id.clone()),
            DataType::Structure(
                Layout::from_definition(format!("T{number}"), id, definition).into(),
            ),
        );
    }
    let Ok(variant) = Reader::new(variant).variant() else { return };
    let Ok(value) = from_ua(&variant, &catalog, &mut { MAX_MESSAGE_BYTES }) else { return };
    for data_type in (0..4).map(|number: u32| NodeId::new(1, number)).chain([NodeId::new(0, 24)]) {
        let _ = Converter { catalog: &catalog, namespaces: Namespaces::of(&[]) }.convert(
            &value,
            &Slot::new(data_type, Slot::ANY_RANK),
            None,
        );
    }
}
