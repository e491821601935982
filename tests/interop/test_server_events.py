"""Our server's events (OPC UA Part 4, 7.7 and 7.22.3) and conditions (Part 9), with asyncua."""

import pytest
from asyncua import ua
from ua_client import IDS, A, Channel, Subscription, nid, status, statuses, typed

pytest_plugins = ["server_fixtures"]
ALARM = "North.Pump.Overheat"
START, END = nid(IDS.RefreshStartEventType), nid(IDS.RefreshEndEventType)


def field(path, kind=IDS.BaseEventType, attribute=A.Value, part=None):
    steps = [ua.QualifiedName(step) for step in path.split("/") if step]
    return ua.SimpleAttributeOperand(nid(kind), steps, attribute, part)


def literal(value, kind=None):
    return ua.LiteralOperand(typed(kind, value) if kind else ua.Variant(value))


SEVERITY, MESSAGE, ABSENT = field("Severity"), field("Message"), field("Retain", IDS.ConditionType)
CONDITION_ID = field("", IDS.ConditionType, A.NodeId)
FIRST, SECOND = ua.ElementOperand(1), ua.ElementOperand(2)


def watch(sub, select, where=(), node=IDS.Server, **options):
    select = [field(it) if isinstance(it, str) else it for it in select]
    elements = [ua.ContentFilterElement(ua.FilterOperator[name], rest) for name, *rest in where]
    only = ua.EventFilter(select, ua.ContentFilter(elements))
    return sub.monitor(node, A.EventNotifier, only=only, **options)


def events(sub):
    return [[value.Value for value in event.EventFields] for event in sub.drain()]


def emit(session, severity, text="text", area="North"):
    arguments = typed("UInt16", severity), typed("String", text)
    assert status(session.call(f"{area}.Pump", f"{area}.Pump.Raise", *arguments)) == "Good"


def set_alarm(session, is_active, severity=700):
    arguments = typed("Boolean", is_active), typed("UInt16", severity)
    assert status(session.call("North.Pump", "North.Pump.SetAlarm", *arguments)) == "Good"


def acknowledge(
    session, event, text="seen", method=IDS.AcknowledgeableConditionType_Acknowledge, on=ALARM
):
    comment = ua.Variant(ua.LocalizedText(text, text and "en"))
    return status(session.call(on, method, typed("ByteString", event), comment))


@pytest.fixture
def sub(session):
    set_alarm(session, False)
    acknowledge(session, session.value(f"{ALARM}.EventId"))
    return Subscription(session)


def test_an_event_climbs_the_notifier_tree_and_is_reported_once(session, sub):
    for handle, node in enumerate([IDS.Server, "", "North", "South"]):
        watch(
            sub,
            ["EventId", "SourceNode", "SourceName", "Time", "ReceiveTime"],
            node=node,
            handle=handle,
        )
    emit(session, 5)
    found = sub.drain()
    assert sorted(event.ClientHandle for event in found) == [0, 1, 2]
    assert found[0].EventFields == found[1].EventFields == found[2].EventFields
    event, source, name, time, received = (value.Value for value in found[0].EventFields)
    assert (bool(event), source, name, time <= received) == (True, nid("North.Pump"), "Pump", True)
    assert status(watch(sub, ["Time"], node="North.Pump")) != "Good"


def test_a_refused_field_is_null_and_shifts_no_other(session, sub):
    refused = [
        field("Time", IDS.FolderType),
        field("Time", attribute=99),
        field("EventId", part="2:1"),
    ]
    item = watch(
        sub, [*refused, SEVERITY, "Nothing", CONDITION_ID, ABSENT, field("SourceName", part="1:2")]
    )
    assert statuses(item.FilterResult.SelectClauseResults)[:4] == [
        "BadTypeDefinitionInvalid",
        "BadAttributeIdInvalid",
        "BadIndexRangeInvalid",
        "Good",
    ]
    emit(session, 5)
    assert events(sub) == [[None, None, None, 5, None, None, None, "um"]]


def test_a_field_is_found_through_any_type_of_the_event(session, sub):
    inherited = field("Severity", IDS.AlarmConditionType)
    watch(
        sub,
        [CONDITION_ID, inherited, "ActiveState/Id", field("AckedState/Id", IDS.AlarmConditionType)],
    )
    set_alarm(session, True)
    emit(session, 5)
    assert events(sub) == [[nid(ALARM), 700, True, False], [None] * 4]


ABOVE_100 = ("GreaterThan", SEVERITY, literal(100))
UNKNOWN = ("Equals", ABSENT, literal(True))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ([("Equals", SEVERITY, literal("500"))], [500]),
        ([("Equals", SEVERITY, literal(500.4))], []),
        ([("GreaterThan", SEVERITY, literal(-1, "SByte"))], [100, 500, 900]),
        ([("GreaterThanOrEqual", SEVERITY, literal(500.0))], [500, 900]),
        ([("LessThan", SEVERITY, literal(500, "UInt64"))], [100]),
        ([("LessThanOrEqual", SEVERITY, literal(500))], [100, 500]),
        ([("Between", SEVERITY, literal(100), literal(500))], [100, 500]),
        ([("InList", SEVERITY, literal("x"), literal(900), literal(100))], [100, 900]),
        ([("Like", MESSAGE, literal("%ö_"))], [500]),
        ([("Like", MESSAGE, literal("[^a-k]%"))], [100, 900]),
        ([("Like", MESSAGE, literal(r"9\%"))], [900]),
        ([("Equals", MESSAGE, literal("low"))], [100]),
        ([("IsNull", ABSENT)], [100, 500, 900]),
        ([("Not", FIRST), ABOVE_100], [100]),
        ([("Not", FIRST), UNKNOWN], []),
        ([("Or", FIRST, SECOND), UNKNOWN, ABOVE_100], [500, 900]),
        ([("Not", FIRST), ("And", SECOND, ua.ElementOperand(3)), UNKNOWN, ABOVE_100], [100]),
        ([("Equals", FIRST, literal(256)), ("BitwiseAnd", SEVERITY, literal(256))], [500, 900]),
        ([("Equals", FIRST, literal(101)), ("BitwiseOr", SEVERITY, literal(1))], [100]),
        ([("Like", FIRST, literal("5%")), ("Cast", SEVERITY, literal(nid(IDS.String)))], [500]),
        ([("IsNull", FIRST), ("Cast", SEVERITY, literal(nid(IDS.Byte)))], [500, 900]),
        ([("OfType", literal(nid(IDS.BaseEventType)))], [100, 500, 900]),
        ([("OfType", literal(nid(IDS.ConditionType)))], []),
    ],
)
def test_a_where_clause_chooses_events(session, sub, where, expected):
    assert status(watch(sub, [SEVERITY], where)) == "Good"
    for severity, text in [(100, "low"), (500, "böe"), (900, "9%")]:
        emit(session, severity, text)
    assert [severity for [severity] in events(sub)] == expected


@pytest.mark.parametrize(
    ("element", "expected"),
    [
        (("Equals", SEVERITY), "BadFilterOperandCountMismatch"),
        (("Not", ua.ElementOperand(0)), "BadFilterOperandInvalid"),
        (("Not", FIRST), "BadFilterOperandInvalid"),
        (("InView", literal(nid(85))), "BadFilterOperatorUnsupported"),
    ],
)
def test_a_wrong_where_clause_is_refused_by_element(sub, element, expected):
    item = watch(sub, [SEVERITY], [element])
    assert status(item).startswith("Bad")
    assert statuses(item.FilterResult.WhereClauseResult.ElementResults) == [expected]


@pytest.mark.parametrize(("oldest", "place", "kept"), [(True, 0, 5), (False, -1, 1)])
def test_lost_events_leave_one_overflow_event(session, sub, oldest, place, kept):
    watch(
        sub, ["EventType", SEVERITY], [("LessThan", SEVERITY, literal(9))], queue=3, oldest=oldest
    )
    for severity in range(1, 6):
        emit(session, severity)
    found = events(sub)
    assert found.pop(place)[0] == nid(IDS.EventQueueOverflowEventType)
    assert len(found) == 3
    assert kept in [severity for _, severity in found]


def test_an_alarm_is_retained_until_it_is_inactive_and_acknowledged(session, sub):
    watch(sub, ["EventId", "ActiveState/Id", "AckedState/Id", "Retain", "LastSeverity", "Comment"])
    ids = []

    def state():
        [[event, *fields, comment]] = events(sub)
        ids.append(event)
        assert session.value(f"{ALARM}.Retain") == fields[2]
        return *fields, comment.Text

    set_alarm(session, True, 300)
    assert state()[:3] == (True, False, True)
    assert acknowledge(session, ids[-1], "why", IDS.ConditionType_AddComment) == "Good"
    assert state()[1::3] == (False, "why")
    set_alarm(session, False, 200)
    assert state() == (False, False, True, 300, "why")
    assert acknowledge(session, b"no such event") == "BadEventIdUnknown"
    assert acknowledge(session, ids[-1], on="South.Pump.Overheat") == "BadEventIdUnknown"
    assert acknowledge(session, ids[-1], None, f"{ALARM}.Acknowledge") == "Good"
    assert state() == (False, True, False, 300, "why")
    assert acknowledge(session, ids[-1]) == "BadConditionBranchAlreadyAcked"
    set_alarm(session, True)
    assert acknowledge(session, ids[0]) == "BadEventIdUnknown"
    assert len(set(ids)) == 4


@pytest.mark.parametrize(
    "name", ["ConditionType_AddComment", "AcknowledgeableConditionType_Acknowledge"]
)
def test_a_conditions_method_is_refused_on_its_type(session, name):
    """Part 9, 5.5.6 and 5.7.3."""
    holder = getattr(IDS, name.partition("_")[0])
    assert acknowledge(session, b"x", method=getattr(IDS, name), on=holder) == "BadNodeIdInvalid"


def test_a_refresh_repeats_retained_conditions_between_its_markers(simulator, session, sub):
    def refresh(caller, *ids):
        method = (
            IDS.ConditionType_ConditionRefresh2 if ids[1:] else IDS.ConditionType_ConditionRefresh
        )
        return status(caller.call(IDS.ConditionType, method, *(typed("UInt32", n) for n in ids)))

    set_alarm(session, True)
    select, alarms = ["EventType", "EventId"], [("OfType", literal(nid(IDS.AlarmConditionType)))]
    north = watch(sub, select, alarms, "North").MonitoredItemId
    watch(sub, select, alarms, "South", handle=1)
    assert (events(sub), refresh(session, sub.id)) == ([], "Good")
    found = sub.drain()
    kinds = [[e.EventFields[0].Value for e in found if e.ClientHandle == at] for at in (0, 1)]
    assert kinds == [[START, nid(IDS.AlarmConditionType), END], [START, END]]
    # Part 9, 5.5.7: each item gets a copy of a marker, with the same EventId.
    assert len({event.EventFields[1].Value for event in found}) == 3
    assert refresh(session, sub.id, north) == "Good"
    _, [_, event], _ = events(sub)
    assert event == session.value(f"{ALARM}.EventId")
    assert refresh(session, sub.id + 99) == "BadSubscriptionIdInvalid"
    assert refresh(session, sub.id, 2**31) == "BadMonitoredItemIdInvalid"
    with Channel(simulator.url).log_in() as other:
        assert refresh(other, sub.id) == "BadUserAccessDenied"
