//! Event filters and conditions (OPC UA Part 4, 7.22.3; Part 9, 5.5 and 5.7).
//!
//! No event may be delivered here: the crate's callback has the signature of open62541 1.4, and
//! aborts on 1.5. So the items only sample, and an alarm is followed through its variables.

use anyhow::Result;
use open62541::{
    AsyncSubscription, DataType, FilterOperand, MonitoredItemCreateRequestBuilder as Items,
    MonitoredItemValue, ua,
};

use crate::subscriptions::{Watch, subscribe, watch};
use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("an event filter is taken, and a refresh asked for", filter),
    ("an alarm is commented and acknowledged", alarm),
];

fn field(name: &str) -> ua::SimpleAttributeOperand {
    ua::SimpleAttributeOperand::init()
        .with_type_definition_id(ua::NodeId::ns0(2041))
        .with_browse_path(&[ua::QualifiedName::ns0(name)])
        .with_attribute_id(&ua::AttributeId::VALUE)
}

fn sample(
    subscription: &AsyncSubscription,
    operator: ua::FilterOperator,
) -> Result<Watch<MonitoredItemValue>> {
    let operands: [Box<dyn FilterOperand>; 2] =
        [Box::new(field("Severity")), Box::new(ua::LiteralOperand::new(int(500)))];
    let element = ua::ContentFilterElement::init()
        .with_filter_operator(operator)
        .with_filter_operands(&operands);
    let filter = ua::EventFilter::init()
        .with_select_clauses(&[field("EventType"), field("Message")])
        .with_where_clause(ua::ContentFilter::init().with_elements(&[element]));
    let items = Items::new([root()]).attribute_id(ua::AttributeId::EVENTNOTIFIER);
    watch(subscription, items.filter(filter).monitoring_mode(ua::MonitoringMode::SAMPLING))
}

fn filter(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let subscription = subscribe(&client)?;
    let _item = sample(&subscription, ua::FilterOperator::GREATERTHAN)?;
    // It takes three operands.
    same(sample(&subscription, ua::FilterOperator::BETWEEN).is_err(), true)?;
    let refresh = |id| {
        let arguments = [ua::Variant::scalar(ua::UInt32::new(id))];
        wait(client.call_method(&ua::NodeId::ns0(2782), &ua::NodeId::ns0(3875), &arguments))
    };
    refresh(subscription.subscription_id().to_string().parse()?)?;
    refused(refresh(0), "BadSubscriptionIdInvalid")
}

fn alarm(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let state = |path: &str| read(&client, &node(&format!("North.Pump.Overheat.{path}")));
    let operate = |method, arguments: &[ua::Variant]| {
        wait(client.call_method(&node("North.Pump.Overheat"), &ua::NodeId::ns0(method), arguments))
    };
    call(&client, "North.Pump.SetAlarm", &[boolean(true), word(700)])?;
    for (method, words, is_acknowledged) in [(9029, "Seen", false), (9111, "Mine", true)] {
        let comment = ua::Variant::scalar(ua::LocalizedText::new("en", words)?);
        refused(operate(method, &[bytes(&[0; 16]), comment.clone()]), "BadEventIdUnknown")?;
        operate(method, &[state("EventId")?, comment.clone()])?;
        same((state("AckedState.Id")?, state("Comment")?), (boolean(is_acknowledged), comment))?;
    }
    Ok(())
}
