// Events, their filters and their queues (OPC UA Part 4, 7.7 and 7.22.3; Part 3, 7.17).
const { element, field, heard, listen, literal } = require("./filters");
const { assert, names, node, same, scalar, scenario, ua } = require("./support");

async function raise(peer, area, severity, message = "Look") {
  const result = await peer.call(`${area}.Pump`, `${area}.Pump.Raise`, scalar("UInt16", severity), scalar("String", message));
  same(result.statusCode.name, "Good");
}

scenario("events rise through the notifier tree, once each", async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  for (const [clientHandle, notifier] of ["i=2253", "", "North", "South"].entries()) {
    await listen(subscription, notifier, ["Severity"], [], { clientHandle });
  }
  await raise(subscription.peer, "North", 1);
  same((await subscription.drain()).map((event) => event.clientHandle).sort(), [0, 1, 2]);
  assert.match((await listen(subscription, "Doubles", ["Severity"])).statusCode.name, /^Bad/);
});

scenario("an event has the fields of BaseEventType", async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  await listen(subscription, "South", ["EventId", "Time", "ReceiveTime", "EventType", "SourceNode", "SourceName", "Message", "Severity"]);
  for (const severity of [5, 6]) await raise(subscription.peer, "South", severity);
  const [[id, time, received, type, source, name, message, severity], [nextId]] = await heard(subscription);
  assert.ok(!id.equals(nextId) && time <= received && time > new Date(1e12));
  same([`${type}`, `${source}`, name, message.text, severity], ["ns=0;i=2041", node("South.Pump"), "Pump", "Look", 5]);
});

scenario("a field that is refused or absent is null, in its place", async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  const select = [field("Severity", "i=85"), field("Absent"), field("Severity", "i=2782"), "ConditionId", "Severity"];
  const { statusCode, filterResult } = await listen(subscription, "North", select);
  same(names([statusCode, filterResult.selectClauseResults[0], filterResult.selectClauseResults[4]]), ["Good", "BadTypeDefinitionInvalid", "Good"]);
  await raise(subscription.peer, "North", 5);
  same(await heard(subscription), [[null, null, null, null, 5]]);
});

// The events have the severities 100, 200 and 300, and the last comes from the south.
const chooses = (...cases) => async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  for (const [clientHandle, [, ...where]] of cases.entries()) {
    same((await listen(subscription, "", ["Severity"], where, { clientHandle })).statusCode.name, "Good", `case ${clientHandle}`);
  }
  for (const event of [["North", 100, "main"], ["North", 200, "5%"], ["South", 300, "Mäin"]]) await raise(subscription.peer, ...event);
  const events = await subscription.drain();
  const chosen = (at) => events.filter((it) => it.clientHandle === at).map((it) => it.eventFields[0].value / 100).join("");
  same(cases.map((_, at) => `${at}: ${chosen(at)}`), cases.map(([wanted], at) => `${at}: ${wanted}`));
};
const [severity, number, text] = [field("Severity"), (it) => literal("Int32", it), (it) => literal("String", it)];
const isNull = ["Equals", field("Absent"), number(1)];

scenario("a where clause compares", chooses(
  ["2", ["Equals", severity, number(200)]],
  ["3", ["GreaterThan", severity, number(200)]],
  ["1", ["LessThan", severity, number(200)]],
  ["23", ["GreaterThanOrEqual", severity, number(200)]],
  ["12", ["LessThanOrEqual", severity, number(200)]],
  ["12", ["Between", severity, number(100), number(200)]],
  ["13", ["InList", severity, number(100), number(300)]],
  ["3", ["Equals", field("SourceNode"), literal("NodeId", ua.coerceNodeId(node("South.Pump")))]],
  ["123", ["GreaterThan", field("Time"), literal("DateTime", new Date(1e12))]],
));

scenario("a where clause converts", chooses(
  ["2", ["Equals", severity, text("200")]],
  ["23", ["GreaterThan", severity, literal("Double", 199.5)]],
  ["123", ["GreaterThan", severity, number(-1)]],
  ["", ["Equals", severity, text("many")]],
  ["1", ["Equals", field("Message"), text("main")]],
  ["3", ["Equals", element(1), text("300")], ["Cast", severity, literal("NodeId", ua.coerceNodeId("i=12"))]],
  ["2", ["Equals", severity, element(1)], ["Cast", literal("Double", 199.5), literal("NodeId", ua.coerceNodeId("i=6"))]],
  ["23", ["Equals", element(1), number(8)], ["BitwiseAnd", severity, number(8)]],
  ["1", ["Equals", element(1), number(101)], ["BitwiseOr", severity, number(1)]],
));

scenario("a where clause matches patterns", chooses(
  ...[["13", "%in"], ["13", "__in"], ["1", "[a-m]ain"], ["3", "[^m]%n"], ["2", "5[%]"], ["2", "5\\%"], ["", "mai"]]
    .map(([wanted, pattern]) => [wanted, ["Like", field("Message"), text(pattern)]]),
));

scenario("a where clause has three-valued logic", chooses(
  ["123", ["IsNull", field("Absent")]],
  ["", ["Not", element(1)], isNull],
  ["1", ["Or", element(1), element(2)], isNull, ["Equals", severity, number(100)]],
  ["23", ["Not", element(1)], ["And", element(2), element(3)], isNull, ["Equals", severity, number(100)]],
  ["123", ["OfType", literal("NodeId", ua.coerceNodeId("i=2041"))]],
  ["", ["OfType", literal("NodeId", ua.coerceNodeId("i=2782"))]],
));

scenario("a malformed where clause is refused with its reason", async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  for (const [where, reason] of [
    [["Equals", severity], /BadFilterOperandCountMismatch/],
    [["Not", element(0)], /BadFilterOperandInvalid|BadFilterElementInvalid/],
    [["Not", element(7)], /BadFilterOperandInvalid|BadFilterElementInvalid/],
    [["InView", literal("NodeId", ua.coerceNodeId("i=85"))], /BadFilterOperatorUnsupported/],
  ]) {
    const { statusCode, filterResult } = await listen(subscription, "", ["Severity"], [where]);
    assert.match(statusCode.name, /BadEventFilterInvalid|BadMonitoredItemFilter(Invalid|Unsupported)/);
    assert.match(filterResult.whereClauseResult.elementResults[0].statusCode.name, reason);
  }
  assert.match((await listen(subscription, "", [])).statusCode.name, /BadEventFilterInvalid|BadMonitoredItemFilterInvalid/);
});

scenario("lost events are marked, whatever the where clause", async (trial) => {
  for (const discardOldest of [true, false]) {
    const subscription = await (await trial.open()).subscribe();
    const where = [["Equals", field("Message"), text("Look")]];
    const { revisedQueueSize } = await listen(subscription, "", ["EventType"], where, { queueSize: 3, discardOldest });
    for (let count = 0; count < revisedQueueSize + 2; count++) await raise(subscription.peer, "North", 1);
    const types = (await heard(subscription)).map(([type]) => type.value);
    same(discardOldest ? types : types.reverse(), [3035, ...Array(revisedQueueSize).fill(2041)]);
  }
});
