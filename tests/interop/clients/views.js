// The View service set (OPC UA Part 4, 5.9).
const { assert, names, node, refused, same, scenario } = require("./support");

const browse = async (peer, place, description = {}, request = {}) => {
  const nodesToBrowse = [{ nodeId: node(place), referenceTypeId: "i=33", includeSubtypes: true, browseDirection: 0, resultMask: 63, ...description }];
  return (await peer.ask("Browse", { nodesToBrowse, ...request })).results[0];
};
const next = async (peer, { continuationPoint }, releaseContinuationPoints = false) =>
  (await peer.ask("BrowseNext", { continuationPoints: [continuationPoint], releaseContinuationPoints })).results[0];
const found = (page) => page.references.map((it) => it.browseName.name).sort();

scenario("Browse filters by direction, type and class", async (trial) => {
  const peer = await trial.open();
  same(found(await browse(peer, "", { nodeClassMask: 4 })), ["Add", "Echo", "Wait"]);
  same(found(await browse(peer, "", { browseDirection: 1 })), ["Objects", "Server"]);
  same(found(await browse(peer, "", { referenceTypeId: "i=36" })), ["North", "South"]);
  same(found(await browse(peer, "", { referenceTypeId: "i=36", includeSubtypes: false })), []);
  const [bare] = (await browse(peer, "North", { resultMask: 0 })).references;
  same([bare.browseName.name, bare.nodeClass, bare.referenceTypeId.isEmpty(), bare.nodeId.isEmpty()], [null, 0, true, false]);
});

scenario("Browse refuses what does not exist", async (trial) => {
  const peer = await trial.open();
  const pages = [await browse(peer, "Absent"), await browse(peer, "", { referenceTypeId: "i=58" }), await browse(peer, "", { browseDirection: 3 })];
  same(names(pages), ["BadNodeIdUnknown", "BadReferenceTypeIdInvalid", "BadBrowseDirectionInvalid"]);
  await refused(browse(peer, "", {}, { view: { viewId: "i=85" } }), "BadViewIdUnknown");
});

scenario("a continuation point serves once, and only its session", async (trial) => {
  const [peer, other] = [await trial.open(), await trial.open()];
  const first = await browse(peer, "Doubles", {}, { requestedMaxReferencesPerNode: 500 });
  same((await next(other, first)).statusCode.name, "BadContinuationPointInvalid");
  const second = await next(peer, first);
  same(new Set([...found(first), ...found(second)]).size, 1000);
  assert.ok(!second.continuationPoint?.length);
  same((await next(peer, first)).statusCode.name, "BadContinuationPointInvalid");
  const released = await browse(peer, "Doubles", {}, { requestedMaxReferencesPerNode: 1 });
  assert.ok(!(await next(peer, released, true))?.references?.length);
  same((await next(peer, released)).statusCode.name, "BadContinuationPointInvalid");
});

scenario("a new request frees the oldest continuation point", async (trial) => {
  const peer = await trial.open();
  const [most, pages] = [(await peer.read("i=2735")).value.value, []];
  while (pages.length <= most) pages.push(await browse(peer, "Doubles", {}, { requestedMaxReferencesPerNode: 1 }));
  same(names([pages.at(-1), await next(peer, pages[0]), await next(peer, pages[1])]), ["Good", "BadContinuationPointInvalid", "Good"]);
});

scenario("browse paths are translated", async (trial) => {
  const peer = await trial.open();
  const step = (name, more) => ({ referenceTypeId: "i=33", includeSubtypes: true, isInverse: false, targetName: { namespaceIndex: 5, name }, ...more });
  const path = (start, ...elements) => ({ startingNode: node(start), relativePath: { elements } });
  const browsePaths = [
    path("i=85", step("Test"), step("North"), step("Pump")),
    path("North.Pump", step("North", { isInverse: true, referenceTypeId: "i=0" })),
    path("", step("North", { includeSubtypes: false })),
    path("", step(null), step("Pump")),
    path("Absent", step("North")),
    path(""),
  ];
  const { results } = await peer.ask("TranslateBrowsePathsToNodeIds", { browsePaths });
  same(names(results), ["Good", "Good", "BadNoMatch", "BadBrowseNameInvalid", "BadNodeIdUnknown", "BadNothingToDo"]);
  const targets = results.slice(0, 2).map((it) => it.targets.map((target) => [`${target.targetId}`, target.remainingPathIndex]));
  same(targets, [[[node("North.Pump"), 0xffffffff]], [[node("North"), 0xffffffff]]]);
});

scenario("a registered node can be read", async (trial) => {
  const peer = await trial.open();
  const registered = await peer.session.registerNodes([node("Clock"), node("Absent")]);
  same(names([await peer.read(`${registered[0]}`), await peer.read(`${registered[1]}`)]), ["Good", "BadNodeIdUnknown"]);
  await peer.session.unregisterNodes(registered);
  await refused(peer.ask("RegisterNodes"), "BadNothingToDo");
  await refused(peer.ask("UnregisterNodes"), "BadNothingToDo");
});
