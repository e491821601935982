"""Our server's view, attribute and method services, with asyncua as the client."""

import uuid
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import variant_from_binary, variant_to_binary
from ua_client import IDS, A, Channel, fault, invocation, nid, status, statuses, target, typed, way

pytest_plugins = ["server_fixtures"]
THEN = datetime(2001, 2, 3, 4, 5, 6, 789000, UTC)
MATRIX = [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11]]
START = {
    "Numbers": typed("Int32", list(range(10))),
    "Matrix": typed("Int32", MATRIX),
    "Texts": typed("String", ["zero", "one", "two"]),
    "String": typed("String", "Grüße"),
    "ByteString": typed("ByteString", b"\1\2\3\4"),
    "Int32": typed("Int32", 0),
}
SCALARS = {
    "Boolean": True,
    "SByte": -128,
    "Byte": 255,
    "Int16": -(2**15),
    "UInt16": 2**16 - 1,
    "Int32": -(2**31),
    "UInt32": 2**32 - 1,
    "Int64": -(2**63),
    "UInt64": 2**64 - 1,
    "Float": 0.5,
    "Double": float("inf"),
    "String": "a\0😀",
    "DateTime": THEN,
    "Guid": uuid.UUID(int=2**100 + 7),
    "ByteString": b"",
    "XmlElement": ua.XmlElement("<ä/>"),
    "NodeId": ua.NodeId(b"\xff", 9),
    "ExpandedNodeId": ua.ExpandedNodeId("x", NamespaceUri="urn:x", ServerIndex=2),
    "StatusCode": ua.StatusCode(0x80340480),
    "QualifiedName": ua.QualifiedName("n", 7),
    "LocalizedText": ua.LocalizedText("Tür", "de"),
}


@pytest.fixture
def fresh(session):
    assert {session.write(*pair) for pair in START.items()} == {"Good"}
    return session


def names(result):
    return [reference.BrowseName.Name for reference in result.References or []]


def test_browse_filters_by_direction_type_and_class(session):
    def found(*place, **options):
        return set(names(session.browse(way(*place, **options))[0]))

    assert found("North", IDS.HasEventSource) == {"Pump"}
    assert found("North", IDS.HasEventSource, 1) == {"Test"}
    assert found("North", IDS.HasEventSource, 1, subtypes=False) == set()
    assert found("North", IDS.HasEventSource, 2) == {"Pump", "Test"}
    assert found("North", subtypes=False) == {"Pump", "BaseObjectType"}
    assert found("", classes=ua.NodeClass.Method) == {"Echo", "Add", "Wait"}
    wrong = way("Nothing"), way("", IDS.Server), way("", direction=3), way("")
    assert statuses(session.browse(*wrong)) == [
        "BadNodeIdUnknown",
        "BadReferenceTypeIdInvalid",
        "BadBrowseDirectionInvalid",
        "Good",
    ]
    view = ua.ViewDescription(nid(85))
    assert fault(session.ask, "Browse", View=view, NodesToBrowse=[way("")]) == "BadViewIdUnknown"


def test_each_bit_of_the_result_mask_gives_one_field(session):
    def fields(mask):
        [it] = session.browse(way("North", IDS.HasComponent, fields=mask))[0].References
        assert nid(it.NodeId) == nid("North.Pump")
        kinds = [not node.is_null() for node in (it.ReferenceTypeId, it.TypeDefinition)]
        texts = it.BrowseName.Name, it.DisplayName.Text
        return [bool(field) for field in (kinds[0], it.IsForward, it.NodeClass, *texts, kinds[1])]

    for bit in range(6):
        assert fields(1 << bit) == [at == bit for at in range(6)]


def test_a_continuation_point_serves_once_and_in_its_own_session(simulator, session):
    [page] = session.browse(way("Doubles", IDS.HierarchicalReferences), most=250)
    found, first = names(page), page.ContinuationPoint
    with Channel(simulator.url).log_in() as other:
        assert statuses(other.browse_next(first)) == ["BadContinuationPointInvalid"]
    while page.ContinuationPoint:
        [page] = session.browse_next(page.ContinuationPoint)
        assert len(names(page)) == 250
        found += names(page)
    assert sorted(map(int, found)) == list(range(1000))
    point = session.browse(way("Doubles"), most=1)[0].ContinuationPoint
    assert not any(map(names, session.browse_next(point, release=True) or []))
    assert statuses(session.browse_next(first, point)) == ["BadContinuationPointInvalid"] * 2


def test_paths_are_translated(session):
    def translate(start, *steps, kind=IDS.HierarchicalReferences, inverse=False, subtypes=True):
        steps = [
            ua.RelativePathElement(nid(kind), inverse, subtypes, ua.QualifiedName(step, 5))
            for step in steps
        ]
        path = ua.BrowsePath(nid(start), ua.RelativePath(steps))
        [result] = session.ask("TranslateBrowsePathsToNodeIds", BrowsePaths=[path]).Results
        assert all(found.RemainingPathIndex == 2**32 - 1 for found in result.Targets or [])
        return [nid(found.TargetId) for found in result.Targets or []] or status(result)

    assert translate(85, "Test", "North", "Pump") == [nid("North.Pump")]
    assert translate("North.Pump", "North", "Test", inverse=True) == [nid("")]
    assert translate(85, "Test", kind=0, subtypes=False) == [nid("")]
    assert translate(85, "Test", subtypes=False) == translate(85, "test") == "BadNoMatch"
    assert translate(85, "", "North") == translate(85, "Test", "") == "BadBrowseNameInvalid"
    assert (translate(85), translate("Nothing", "a")) == ("BadNothingToDo", "BadNodeIdUnknown")


def test_registered_nodes_can_be_used_and_unknown_ones_come_back(fresh):
    asked = [nid("String"), nid("Nothing")]
    known, unknown = fresh.ask("RegisterNodes", NodesToRegister=asked).RegisteredNodeIds
    assert (fresh.value(known), unknown) == ("Grüße", asked[1])
    fresh.ask("UnregisterNodes", NodesToUnregister=[known, unknown])


@pytest.mark.parametrize("kind", SCALARS)
def test_each_type_is_kept_and_none_is_converted(session, kind):
    value = typed(kind, SCALARS[kind])
    assert session.write(kind, value) == "Good"
    wrong = [typed(*other) for other in SCALARS.items() if other[0] != kind]
    array = typed(kind, [SCALARS[kind]] * 2)
    assert {session.write(kind, other) for other in [*wrong, array]} == {"BadTypeMismatch"}
    assert session.read(kind).Value == value
    for sent in [value, array, typed(kind, []), ua.Variant(None, value.VariantType, is_array=True)]:
        [echoed] = session.call("", "Echo", sent).OutputArguments
        # Part 6, 5.1.11: a null array and an empty one mean the same.
        assert (echoed.VariantType, echoed.Value or None) == (sent.VariantType, sent.Value or None)


@pytest.mark.parametrize(
    ("node", "value", "expected"),
    [
        ("Number", typed("Float", 1.0), "Good"),
        ("Number", typed("Boolean", True), "BadTypeMismatch"),
        ("Duration", typed("Double", 1.0), "Good"),
        ("Duration", typed("Float", 1.0), "BadTypeMismatch"),
        ("BaseDataType", typed("String", "a"), "Good"),
        ("BaseDataType", typed("String", ["a"]), "BadTypeMismatch"),
        ("Range", ua.Variant(ua.Range(1.0, 2.0)), "Good"),
        ("Range", ua.Variant(ua.EUInformation()), "BadTypeMismatch"),
        ("Numbers", typed("Int32", 1), "BadTypeMismatch"),
        ("Numbers", typed("Int32", MATRIX), "BadTypeMismatch"),
        ("Numbers", typed("Int32", []), "Good"),
        ("Matrix", typed("Int32", [1]), "BadTypeMismatch"),
        ("Triple", typed("Double", [1.0] * 4), "BadOutOfRange"),
        ("Clock", typed("Int64", 1), "BadNotWritable"),
        ("North", typed("Int32", 1), "BadAttributeIdInvalid"),
        ("Nothing", typed("Int32", 1), "BadNodeIdUnknown"),
    ],
)
def test_a_write_must_fit_the_variable(session, node, value, expected):
    assert session.write(node, value) == expected
    assert expected != "Good" or session.read(node).Value == value


def test_a_structure_that_is_cut_short_is_not_stored(session):
    half = ua.ExtensionObject(nid(IDS.Range_Encoding_DefaultBinary), Body=bytes(8))
    outcome = session.write("Range", typed("ExtensionObject", half))
    assert outcome in ("BadTypeMismatch", "BadDecodingError")


@pytest.mark.parametrize(
    ("node", "part", "expected"),
    [
        ("Numbers", "3", [3]),
        ("Numbers", "8:4294967295", [8, 9]),
        ("Matrix", "1:2,2:9", [[6, 7], [10, 11]]),
        ("Matrix", "1,1", [[5]]),
        ("Texts", "0:1,1:2", ["er", "ne"]),
        ("String", "2:3", "üß"),
        ("ByteString", "2:9", b"\3\4"),
        *[
            (*place, "BadIndexRangeNoData")
            for place in [
                ("Numbers", "10"),
                ("Numbers", "1,1"),
                ("Matrix", "0,4"),
                ("String", "5"),
                ("Int32", "0"),
            ]
        ],
        *[
            ("Numbers", part, "BadIndexRangeInvalid")
            for part in ["2:2", "3:1", "-1", "1:", "a", "1,", "1:2:3"]
        ],
    ],
)
def test_a_range_is_read(fresh, node, part, expected):
    result = fresh.read(node, part=part)
    assert (result.Value.Value if status(result) == "Good" else status(result)) == expected


@pytest.mark.parametrize(
    ("node", "part", "new", "expected"),
    [
        ("Numbers", "8:9", [-1, -2], [*range(8), -1, -2]),
        ("Matrix", "0:1,3", [[-1], [-2]], [[0, 1, 2, -1], [4, 5, 6, -2], MATRIX[2]]),
        ("Texts", "1:2,0", ["Ö", "T"], ["zero", "Öne", "Two"]),
        ("String", "2:3", "us", "Gruse"),
        ("ByteString", "0", b"\7", b"\7\2\3\4"),
        ("Numbers", "9:10", [1, 2], "BadIndexRangeNoData"),
        ("Numbers", "1:2", [1], "BadIndexRangeDataMismatch"),
        ("Matrix", "0:1,3", [[1, 2]], "BadIndexRangeDataMismatch"),
        ("Texts", "0:1,3", ["a", "b"], "BadIndexRangeNoData"),
    ],
)
def test_a_range_is_written_whole_or_not_at_all(fresh, node, part, new, expected):
    outcome = fresh.write(node, ua.Variant(new, START[node].VariantType), part)
    assert (fresh.value(node) if outcome == "Good" else outcome) == expected
    assert outcome == "Good" or fresh.value(node) == START[node].Value


def test_timestamps_and_status_are_as_written_and_as_asked_for(session):
    uncertain = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
    assert session.write("Double", ua.DataValue(1.0, uncertain, THEN)) == "Good"
    for asked, expected in enumerate([(THEN, False), (None, True), (THEN, True), (None, False)]):
        read = session.read("Double", TimestampsToReturn=asked)
        assert (read.SourceTimestamp, bool(read.ServerTimestamp)) == expected
        assert (read.StatusCode, read.Value.Value) == (uncertain, 1.0)
    assert session.read("Double", A.BrowseName, TimestampsToReturn=2).SourceTimestamp is None
    assert fault(session.read, "Double", TimestampsToReturn=4) == "BadTimestampsToReturnInvalid"


def test_the_access_level_says_whether_a_status_and_a_timestamp_may_be_written(session):
    """Part 3, 8.57: the bits StatusWrite and TimestampWrite."""
    values = ua.DataValue(1.0, ua.StatusCode(0x40000000)), ua.DataValue(1.0, SourceTimestamp=THEN)
    level = session.value("Double", A.AccessLevel)
    taken = [session.write("Double", value) == "Good" for value in values]
    assert taken == [bool(level & 0x20), bool(level & 0x40)]


@pytest.mark.parametrize(
    "value",
    [
        ua.Variant(),
        typed("Variant", [typed("Int32", 1), typed("String", ["a", None]), ua.Variant()]),
        typed("DataValue", ua.DataValue(1.0, ua.StatusCode(0x40000000), THEN, SourcePicoseconds=7)),
        typed("DataValue", ua.DataValue(1.0, ua.StatusCode(0x80000000))),
        typed("ExtensionObject", ua.ExtensionObject()),
        typed("ExtensionObject", [ua.ExtensionObject(ua.NodeId("x", 9), Body=b"12"), ua.Range()]),
        ua.Variant(ua.Argument("List", nid(7), 1)),
        ua.Variant([], ua.VariantType.Int32, [0, 2]),
        typed("String", [[["a"], ["b"]]]),
        typed("LocalizedText", ua.LocalizedText(None, "de")),
        typed("DateTime", datetime(1601, 1, 2, tzinfo=UTC)),
    ],
)
def test_an_unusual_value_comes_back_as_it_went(session, value):
    [echoed] = session.call("", "Echo", value).OutputArguments
    sent = variant_from_binary(Buffer(variant_to_binary(value)))
    assert (echoed.VariantType, echoed.Value) == (sent.VariantType, sent.Value)


def test_max_age_bounds_the_age_of_a_value(session):
    for max_age in [0, 1, 20, 0, 2**31]:
        before = datetime.now(UTC).timestamp() * 1000
        assert session.read("Clock", MaxAge=max_age).Value.Value >= before - max_age - 1
    assert fault(session.read, "Clock", MaxAge=-1) == "BadMaxAgeInvalid"


def test_only_a_structure_has_an_encoding(session):
    asked = [
        (IDS.Server_ServerStatus, "Binary"),
        (IDS.Server_ServerStatus, "XML"),
        ("Int32", "Binary"),
    ]
    targets = [target(n, DataEncoding=ua.QualifiedName(f"Default {name}")) for n, name in asked]
    assert statuses(session.ask("Read", NodesToRead=targets).Results) == [
        "Good",
        "BadDataEncodingUnsupported",
        "BadDataEncodingInvalid",
    ]


def test_texts_come_in_the_best_locale(session):
    # Part 4, 5.7.3.2: an empty list keeps the locales that the session has.
    for locales, text in [
        (["fr"], "Clock"),
        (["fr", "de", "en"], "Uhr"),
        ([], "Uhr"),
        (["en"], "Clock"),
        (["de-AT"], "Uhr"),
    ]:
        assert session.activate(locales=locales).value("Clock", A.DisplayName).Text == text
        references = session.browse(way(""))[0].References
        assert text in [reference.DisplayName.Text for reference in references]


def test_each_call_of_a_request_has_its_own_outcome(session):
    one, text = typed("Int32", 1), typed("String", "1")
    calls = {
        "BadInvalidArgument": invocation("", "Add", one, text),
        "BadArgumentsMissing": invocation("", "Add", one),
        "BadTooManyArguments": invocation("", "Add", one, one, one),
        "BadOutOfRange": invocation("", "Add", one, typed("Int32", 2**31 - 1)),
        "BadMethodInvalid": invocation("North", "Add", one, one),
        "BadNodeIdUnknown": invocation("Nothing", "Add", one, one),
        "Good": invocation("", "Add", one, one),
    }
    results = session.ask("Call", MethodsToCall=list(calls.values())).Results
    assert statuses(results) == list(calls)
    assert statuses(results[0].InputArgumentResults) == ["Good", "BadTypeMismatch"]
    assert [r.OutputArguments or [] for r in results] == [[]] * 6 + [[typed("Int32", 2)]]
    other_pump = session.call("North.Pump", "South.Pump.Raise", typed("UInt16", 1), text)
    assert status(other_pump) == "BadMethodInvalid"
