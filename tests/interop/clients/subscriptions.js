// The Subscription service set (OPC UA Part 4, 5.14).
const { assert, bench, names, refused, same, scalar, scenario, until } = require("./support");

const SECURE = { policy: "Basic256Sha256", mode: "Sign" };
const contents = (message) => message.notificationData.flatMap((data) => data.monitoredItems).map((it) => it.value.value.value);

scenario("a subscription's parameters are revised and modified", async (trial) => {
  const peer = await trial.open();
  for (const requestedPublishingInterval of [0, -1, NaN, Infinity]) {
    const { revised } = await peer.subscribe({ requestedPublishingInterval, requestedLifetimeCount: 0, requestedMaxKeepAliveCount: 0 });
    assert.ok(revised.revisedPublishingInterval > 0 && Number.isFinite(revised.revisedPublishingInterval));
    assert.ok(revised.revisedMaxKeepAliveCount > 0 && revised.revisedLifetimeCount >= 3 * revised.revisedMaxKeepAliveCount);
  }
  const slow = await (await trial.open()).subscribe({ requestedPublishingInterval: 600000 });
  const changes = { requestedPublishingInterval: 20, requestedLifetimeCount: 5000, requestedMaxKeepAliveCount: 2 };
  const modified = await slow.ask("ModifySubscription", changes);
  same([modified.revisedPublishingInterval, modified.revisedLifetimeCount, modified.revisedMaxKeepAliveCount], [20, 5000, 2]);
  same(await slow.drain(), []);
  await refused(peer.ask("ModifySubscription", { subscriptionId: slow.id }), "BadSubscriptionIdInvalid");
});

scenario("a keep-alive uses up no sequence number", async (trial) => {
  const peer = await trial.open();
  const [subscription, numbers] = [await peer.subscribe(), []];
  const publish = async () => numbers.push((await peer.ask("Publish")).notificationMessage.sequenceNumber);
  await publish();
  await subscription.monitor("Doubles.10");
  for (let count = 0; count < 3; count++) await publish();
  same(numbers, [1, 1, 2, 2]);
});

scenario("notifications wait while publishing is off", async (trial) => {
  const peer = await trial.open();
  const subscription = await peer.subscribe({ publishingEnabled: false });
  await subscription.monitor("Doubles.11");
  await peer.set("Doubles.11", 1);
  same(await subscription.values(), []);
  const { results } = await peer.ask("SetPublishingMode", { publishingEnabled: true, subscriptionIds: [subscription.id, 0] });
  same([names(results), await subscription.values()], [["Good", "BadSubscriptionIdInvalid"], [0, 1]]);
});

scenario("a message holds no more notifications than asked", async (trial) => {
  const peer = await trial.open();
  await (await peer.subscribe({ maxNotificationsPerPublish: 2 })).monitor("Doubles.12");
  await peer.set("Doubles.12", 1, 2);
  const responses = [await peer.ask("Publish"), await peer.ask("Publish")];
  same(responses.map((it) => [contents(it.notificationMessage), it.moreNotifications]), [[[0, 1], true], [[2], false]]);
});

scenario("a message is republished until it is acknowledged", async (trial) => {
  const peer = await trial.open();
  const subscription = await peer.subscribe();
  await subscription.monitor("Doubles.13");
  const first = await peer.ask("Publish");
  same([...first.availableSequenceNumbers], [1]);
  const republish = () => subscription.ask("Republish", { retransmitSequenceNumber: 1 });
  same(`${(await republish()).notificationMessage}`, `${first.notificationMessage}`);
  const subscriptionAcknowledgements = [subscription.id, subscription.id, 0].map((subscriptionId) => ({ subscriptionId, sequenceNumber: 1 }));
  const second = await peer.ask("Publish", { subscriptionAcknowledgements });
  same([names(second.results), [...second.availableSequenceNumbers]], [["Good", "BadSequenceNumberUnknown", "BadSubscriptionIdInvalid"], []]);
  await refused(republish(), "BadMessageNotAvailable");
});

scenario("deleting the last subscription answers the waiting Publish", async (trial) => {
  const peer = await trial.open();
  await refused(peer.ask("Publish"), "BadNoSubscription");
  const { id } = await peer.subscribe({ requestedMaxKeepAliveCount: 3000 });
  await peer.ask("Publish");
  const waiting = refused(peer.ask("Publish"), "BadNoSubscription");
  same(names((await peer.ask("DeleteSubscriptions", { subscriptionIds: [id, id] })).results), ["Good", "BadSubscriptionIdInvalid"]);
  await waiting;
});

scenario("a subscription that nobody attends ends with BadTimeout", async (trial) => {
  const [peer, other] = [await trial.open(), await trial.open()];
  const { id } = await peer.subscribe({ requestedLifetimeCount: 3 });
  // Asked from another session, since a request of its own would renew it.
  await until(async () => (await other.call("i=2253", "i=11492", scalar("UInt32", id))).statusCode.name === "BadSubscriptionIdInvalid");
  const { subscriptionId, notificationMessage } = await peer.ask("Publish");
  same([subscriptionId, notificationMessage.notificationData[0].status.name], [id, "BadTimeout"]);
});

scenario("a subscription is transferred with its messages", async (trial) => {
  const [old, heir] = [await trial.open(bench.simulator, SECURE), await trial.open(bench.simulator, SECURE)];
  const subscription = await old.subscribe();
  await subscription.monitor("Doubles.14");
  await subscription.drain();
  const { results } = await heir.ask("TransferSubscriptions", { subscriptionIds: [subscription.id, 0], sendInitialValues: true });
  same([names(results), [...results[0].availableSequenceNumbers]], [["Good", "BadSubscriptionIdInvalid"], [1]]);
  same((await old.ask("Publish")).notificationMessage.notificationData[0].status.name, "GoodSubscriptionTransferred");
  subscription.peer = heir;
  same(contents((await subscription.ask("Republish", { retransmitSequenceNumber: 1 })).notificationMessage), [0]);
  same(await subscription.values(), [0]);
});

scenario("a subscription outlives its session if asked to", async (trial) => {
  const [old, heir] = [await trial.open(bench.simulator, SECURE), await trial.open(bench.simulator, SECURE)];
  const [subscription, stranger] = [await old.subscribe(), await trial.open()];
  await subscription.monitor("Doubles.15");
  await subscription.drain();
  await old.session.close(false);
  await heir.set("Doubles.15", 1, 2);
  const take = async (peer) => names((await peer.ask("TransferSubscriptions", { subscriptionIds: [subscription.id], sendInitialValues: false })).results);
  assert.match((await take(stranger))[0], /BadUserAccessDenied|BadInsufficientClientProfile|BadSecurityModeInsufficient/);
  same(await take(heir), ["Good"]);
  subscription.peer = heir;
  same(await subscription.values(), [1, 2]);
});

scenario("GetMonitoredItems and ResendData know the items", async (trial) => {
  const peer = await trial.open();
  const subscription = await peer.subscribe();
  const { monitoredItemId } = await subscription.monitor("Doubles.16", { clientHandle: 7 });
  await subscription.drain();
  const id = scalar("UInt32", subscription.id);
  same((await peer.call("i=2253", "i=11492", id)).outputArguments.map((it) => [...it.value]), [[monitoredItemId], [7]]);
  same(names([await peer.call("i=2253", "i=12873", id), await (await trial.open()).call("i=2253", "i=12873", id)]), ["Good", "BadUserAccessDenied"]);
  same(await subscription.values(), [0]);
});
