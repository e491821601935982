// Conditions (OPC UA Part 9, 5.5 to 5.8).
const { field, heard, listen, literal } = require("./filters");
const { assert, names, node, same, scalar, scenario, ua, until } = require("./support");

const ALARM = "North.Pump.Overheat";
const [ADD_COMMENT, ACKNOWLEDGE, START, END] = ["i=9029", "i=9111", 2787, 2788];
const STATE = ["EventId", "ActiveState/Id", "AckedState/Id", "Retain"];

const set = (peer, isActive, severity = 700) => peer.call("North.Pump", "North.Pump.SetAlarm", scalar("Boolean", isActive), scalar("UInt16", severity));
const operate = async (peer, method, id, text, object = ALARM) =>
  (await peer.call(object, method, scalar("ByteString", id), scalar("LocalizedText", { locale: text && "en", text }))).statusCode.name;
const refresh = (peer, ...ids) => peer.call("i=2782", ids.length > 1 ? "i=12912" : "i=3875", ...ids.map((id) => scalar("UInt32", id)));

// With the alarm at rest.
async function open(trial) {
  const peer = await trial.open();
  await set(peer, false);
  await operate(peer, ACKNOWLEDGE, (await peer.read(`${ALARM}.EventId`)).value.value, "Reset");
  return peer;
}

async function watch(trial, select) {
  const peer = await open(trial);
  const subscription = await peer.subscribe();
  await listen(subscription, "North", select);
  return [peer, subscription];
}

scenario("an alarm is retained until it is both over and acknowledged", async (trial) => {
  const [peer, subscription] = await watch(trial, STATE);
  await set(peer, true);
  await set(peer, false);
  const events = await heard(subscription);
  same(await operate(peer, ACKNOWLEDGE, events[1][0], "Mine"), "Good");
  events.push(...(await heard(subscription)));
  same(events.map((event) => event.slice(1)), [[true, false, true], [false, false, true], [false, true, false]]);
  same(new Set(events.map(([id]) => id.toString("hex"))).size, 3);
});

scenario("an alarm's event has every mandatory field", async (trial) => {
  const fields = ["ConditionClassId", "ConditionClassName", "ConditionName", "BranchId", "EnabledState", "EnabledState/Id", "Quality", "Quality/SourceTimestamp",
    "LastSeverity", "Comment/SourceTimestamp", "ClientUserId", "AckedState", "ActiveState", "InputNode", "SuppressedOrShelved", "Severity"];
  const [peer, subscription] = await watch(trial, ["ConditionId", ...fields.map((path) => field(path, "i=2915"))]);
  await set(peer, true, 300);
  await set(peer, true, 900);
  const [, [id, ...values]] = await heard(subscription);
  same([`${id}`, fields.filter((_, at) => values[at] === null)], [node(ALARM), []]);
  same([values[fields.indexOf("LastSeverity")], values.at(-1), (await peer.read(`${ALARM}.Severity`)).value.value], [300, 900, 900]);
});

scenario("comments and acknowledgements need the right event", async (trial) => {
  const [peer, subscription] = await watch(trial, ["EventId", "Comment"]);
  await set(peer, true);
  const [[first]] = await heard(subscription);
  same(await operate(peer, ACKNOWLEDGE, Buffer.alloc(16), "No"), "BadEventIdUnknown");
  same(await operate(peer, ACKNOWLEDGE, first, "No", "South.Pump.Overheat"), "BadEventIdUnknown");
  same(await operate(peer, ADD_COMMENT, first, "Seen"), "Good");
  const [[second, comment]] = await heard(subscription);
  same(await operate(peer, ACKNOWLEDGE, second, null), "Good");
  const [[third, kept]] = await heard(subscription);
  same([comment.text, kept.text, await operate(peer, ACKNOWLEDGE, third, "Again")], ["Seen", "Seen", "BadConditionBranchAlreadyAcked"]);
});

scenario("the condition types themselves take no comment", async (trial) => {
  const peer = await trial.open();
  const id = Buffer.alloc(16);
  same([await operate(peer, ADD_COMMENT, id, "No", "i=2782"), await operate(peer, ACKNOWLEDGE, id, "No", "i=2881")], ["BadNodeIdInvalid", "BadNodeIdInvalid"]);
});

scenario("ConditionRefresh repeats what is retained, between two marks", async (trial) => {
  const [peer, subscription] = await watch(trial, ["EventType", "EventId"]);
  const never = [["Equals", field("Severity"), literal("UInt16", 999)]];
  const { monitoredItemId } = await listen(subscription, "North", ["EventType"], never, { clientHandle: 2 });
  await listen(subscription, "South", ["EventType"], [], { clientHandle: 3 });
  await set(peer, true);
  const [[, id]] = await heard(subscription);
  const refreshed = async (...ids) => {
    same((await refresh(peer, subscription.id, ...ids)).statusCode.name, "Good");
    const events = await subscription.drain();
    assert.ok(events.every(({ eventFields: [type, own] }) => type.value.value !== 2915 || id.equals(own.value)));
    return [1, 2, 3].map((handle) => events.filter((it) => it.clientHandle === handle).map((it) => it.eventFields[0].value.value));
  };
  same(await refreshed(), [[START, 2915, END], [START, END], [START, END]]);
  same(await refreshed(monitoredItemId), [[], [START, END], []]);
  const refusals = [await refresh(peer, 0), await refresh(peer, subscription.id, 999), await refresh(await trial.open(), subscription.id)];
  same(names(refusals), ["BadSubscriptionIdInvalid", "BadMonitoredItemIdInvalid", "BadUserAccessDenied"]);
});

scenario("node-opcua's alarm helpers list, comment and acknowledge", async (trial) => {
  const peer = await open(trial);
  await set(peer, true);
  const list = await ua.installAlarmMonitoring(peer.session);
  const alarm = () => list.alarms().find((it) => `${it.conditionId}` === node(ALARM));
  await until(alarm);
  same((await peer.session.addCommentCondition(alarm().conditionId, alarm().eventId, "Seen")).name, "Good");
  await until(() => alarm().fields.comment.value.text === "Seen");
  same((await alarm().acknowledge(peer.session, "Mine")).name, "Good");
  await until(() => alarm().fields.ackedState.id.value);
  await ua.uninstallAlarmMonitoring(peer.session);
});
