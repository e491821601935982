// Monitored items on values (OPC UA Part 4, 5.13 and 7.22.2; Part 8, 7.2).
const { array, assert, names, same, scalar, scenario, ua } = require("./support");

const filter = (trigger, deadbandType = 0, deadbandValue = 0) => new ua.DataChangeFilter({ trigger, deadbandType, deadbandValue });
// A star marks the Overflow bit.
const marked = (items) => items.map(({ value }) => `${value.value.value}${(value.statusCode.value & 0x480) === 0x480 ? "*" : ""}`).join(" ");

// Starts from 0.
async function watch(trial, place, parameters) {
  const peer = await trial.open();
  await peer.set(place, 0);
  const subscription = await peer.subscribe();
  const item = await subscription.monitor(place, parameters);
  same(item.statusCode.name, "Good");
  const id = item.monitoredItemId;
  const setMode = (monitoringMode) => subscription.ask("SetMonitoringMode", { monitoringMode, monitoredItemIds: [id] });
  return { peer, subscription, id, setMode };
}

const reports = (place, parameters, written, wanted) => async (trial) => {
  const { peer, subscription } = await watch(trial, place, parameters);
  await peer.set(place, ...written);
  same(marked(await subscription.drain()), wanted);
};

scenario("a full queue discards its oldest", reports("Doubles.20", { queueSize: 3 }, [1, 2, 3, 4], "2* 3 4"));
scenario("a full queue replaces its newest", reports("Doubles.20", { queueSize: 3, discardOldest: false }, [1, 2, 3, 4], "0 1 4*"));
scenario("a queue of one never overflows", reports("Doubles.20", { queueSize: 0, discardOldest: false }, [1, 2], "2"));
scenario("an equal value is no change", reports("Doubles.20", {}, [0, NaN, NaN, 1], "0 NaN 1"));
scenario("an absolute deadband counts from the last value queued", reports("Doubles.20", { filter: filter(1, 1, 2) }, [1, 2, 2.5, 4, 0], "0 2.5 0"));
scenario("a percent deadband is of the EURange", reports("Analog", { filter: filter(1, 2, 10) }, [10, 11, 20, 22], "0 11 22"));

scenario("a trigger chooses status, value or timestamp", async (trial) => {
  for (const [trigger, wanted] of [[0, [0, 1]], [1, [0, 1, 1]], [2, [0, 1, 1, 1]]]) {
    const { peer, subscription } = await watch(trial, "Doubles.21", { filter: filter(trigger) });
    for (const quality of [{}, { sourceTimestamp: new Date(1e12) }, { statusCode: ua.StatusCodes.UncertainInitialValue }]) {
      await peer.write("Doubles.21", scalar("Double", 1), quality);
    }
    same(await subscription.values(), wanted);
  }
});

scenario("an item that cannot work is refused", async (trial) => {
  const subscription = await (await trial.open()).subscribe();
  for (const [place, parameters, status] of [
    ["Absent", {}, /BadNodeIdUnknown/],
    ["", {}, /BadAttributeIdInvalid/],
    ["String", { filter: filter(1, 1, 1) }, /BadFilterNotAllowed/],
    ["Double", { filter: filter(1), attributeId: 4 }, /BadFilterNotAllowed/],
    ["Double", { filter: filter(1, 1, -1) }, /BadDeadbandFilterInvalid/],
    ["Analog", { filter: filter(1, 2, 101) }, /BadDeadbandFilterInvalid/],
    ["Double", { filter: filter(1, 2, 1) }, /BadDeadbandFilterInvalid|BadMonitoredItemFilterUnsupported|BadFilterNotAllowed/],
    ["Double", { filter: new ua.EventFilter({}) }, /BadFilterNotAllowed/],
  ]) {
    assert.match((await subscription.monitor(place, parameters)).statusCode.name, status);
  }
});

scenario("sampling intervals are revised", async (trial) => {
  const subscription = await (await trial.open()).subscribe({ requestedPublishingInterval: 300 });
  same((await subscription.monitor("Double", { samplingInterval: -1 })).revisedSamplingInterval, 300);
  const least = (await subscription.peer.read("Clock", { attributeId: 19 })).value.value;
  assert.ok((await subscription.monitor("Clock")).revisedSamplingInterval >= least);
});

scenario("an item on a range hears only of that range", async (trial) => {
  const peer = await trial.open();
  const subscription = await peer.subscribe();
  await subscription.monitor("Triple", { indexRange: "1:2" });
  for (const values of [[9, 0, 0], [9, 0, 1]]) await peer.write("Triple", array("Double", values));
  same((await subscription.values()).map((it) => [...it]), [[0, 0], [0, 1]]);
});

scenario("monitoring modes hold, drop and renew values", async (trial) => {
  const { peer, subscription, setMode } = await watch(trial, "Doubles.22", { mode: 1 });
  await peer.set("Doubles.22", 1);
  same(await subscription.values(), []);
  await setMode(2);
  same(await subscription.values(), [0, 1]);
  await peer.set("Doubles.22", 2, 1);
  await setMode(0);
  same(await subscription.values(), []);
  await setMode(2);
  same(await subscription.values(), [1]);
});

scenario("a modified item has its new handle, queue and timestamps", async (trial) => {
  const { peer, subscription, id } = await watch(trial, "Doubles.23");
  await peer.set("Doubles.23", 1, 2, 3);
  const requestedParameters = { clientHandle: 9, samplingInterval: 0, queueSize: 2, discardOldest: true };
  const itemsToModify = [id, id + 1].map((monitoredItemId) => ({ monitoredItemId, requestedParameters }));
  same(names((await subscription.ask("ModifyMonitoredItems", { timestampsToReturn: 3, itemsToModify })).results), ["Good", "BadMonitoredItemIdInvalid"]);
  same(marked(await subscription.drain()), "2* 3");
  await peer.set("Doubles.23", 4);
  same((await subscription.drain()).map((it) => [it.clientHandle, it.value.sourceTimestamp]), [[9, null]]);
  same(names((await subscription.ask("DeleteMonitoredItems", { monitoredItemIds: [id, id] })).results), ["Good", "BadMonitoredItemIdInvalid"]);
  await peer.set("Doubles.23", 5);
  same(await subscription.values(), []);
});

scenario("a triggering item releases those that sample", async (trial) => {
  const { peer, subscription, id, setMode } = await watch(trial, "Doubles.24");
  await subscription.drain();
  const linked = (await subscription.monitor("Doubles.25", { mode: 1, queueSize: 1 })).monitoredItemId;
  const link = (links) => subscription.ask("SetTriggering", { triggeringItemId: id, ...links });
  same(names((await link({ linksToAdd: [linked, linked + 1] })).addResults), ["Good", "BadMonitoredItemIdInvalid"]);
  const after = async (sampled, triggering) => {
    await peer.set("Doubles.25", sampled);
    same(await subscription.values(), []);
    await peer.set("Doubles.24", triggering);
    return (await subscription.values()).sort();
  };
  same(await after(5, 1), [1, 5]);
  await setMode(1);
  same(await after(6, 2), [6]);
  same(names((await link({ linksToRemove: [linked] })).removeResults), ["Good"]);
  same(await after(7, 3), []);
});
