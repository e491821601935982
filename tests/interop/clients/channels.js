// Discovery, secure channels and sessions (OPC UA Part 4, 5.5 to 5.7; Part 6, 6.7).
const { once } = require("events");
const net = require("net");
const { POLICIES, assert, bench, node, refused, same, scalar, scenario, ua, until } = require("./support");

const SECURE = { policy: "Aes256_Sha256_RsaPss", mode: "SignAndEncrypt" };

async function echo(peer, size) {
  const sent = Buffer.alloc(size, "0123456789a");
  assert.ok(sent.equals((await peer.call("", "Echo", scalar("ByteString", sent))).outputArguments[0].value));
}

scenario("GetEndpoints lists each policy in each mode", async (trial) => {
  const peer = await trial.channel(bench.server);
  const { endpoints } = await peer.ask("GetEndpoints", { endpointUrl: bench.server });
  const offered = endpoints.map((it) => `${it.securityPolicyUri.split("#")[1]} ${it.securityMode}`);
  same(offered.sort(), ["None 1", ...POLICIES.flatMap((policy) => [`${policy} 2`, `${policy} 3`])].sort());
  for (const it of endpoints) assert.ok(it.endpointUrl.startsWith(bench.server) && it.transportProfileUri.endsWith("uatcp-uasc-uabinary"));
  same((await peer.ask("GetEndpoints", { endpointUrl: bench.server, profileUris: ["urn:other"] })).endpoints, []);
});

scenario("FindServers gives the server itself", async (trial) => {
  const peer = await trial.open(bench.server);
  const find = async (...serverUris) =>
    (await peer.ask("FindServers", { endpointUrl: bench.server, serverUris })).servers.map((it) => it.applicationUri);
  const own = (await peer.read("i=2254")).value.value;
  same([await find(), await find(...own), await find("urn:other")], [own, own, []]);
});

scenario("large messages are chunked both ways", async (trial) => {
  const transportSettings = { receiveBufferSize: 8192, sendBufferSize: 8192 };
  for (const security of [{}, ...POLICIES.flatMap((policy) => ["Sign", "SignAndEncrypt"].map((mode) => ({ policy, mode })))]) {
    const peer = await trial.open(bench.simulator, { ...security, transportSettings });
    let largest = 0;
    peer.client.on("receive_chunk", (chunk) => (largest = Math.max(largest, chunk?.length ?? 0)));
    await echo(peer, 200000);
    // Every size around the end of the first chunk, for each length of padding.
    if (security.policy === SECURE.policy) for (let size = 8000; size < 8140; size++) await echo(peer, size);
    assert.ok(largest <= 8192);
  }
});

scenario("a response beyond the client's limit is refused", async (trial) => {
  const peer = await trial.open(bench.simulator, { transportSettings: { maxMessageSize: 40000 } });
  const nodesToRead = Array(500).fill({ nodeId: "i=2255", attributeId: 13 });
  await refused(peer.ask("Read", { nodesToRead }), "BadResponseTooLarge");
  await echo(peer, 1);
});

scenario("a channel is renewed under traffic", async (trial) => {
  const renew = async (security) => {
    const peer = await trial.open(bench.simulator, { ...security, tokenRenewalInterval: 200 });
    let renewals = 0;
    peer.client.on("security_token_renewed", () => renewals++);
    while (renewals < 3) await Promise.all([echo(peer, 70000), echo(peer, 1), peer.call("", "Wait", scalar("UInt32", 30))]);
  };
  await Promise.all([{}, SECURE, { policy: "Basic256Sha256", mode: "Sign" }].map(renew));
});

scenario("a session moves to a new channel, and leaves the old", async (trial) => {
  const [old, fresh] = [await trial.open(bench.simulator, SECURE), await trial.channel(bench.simulator, SECURE)];
  fresh.token = old.token;
  await refused(fresh.read("Clock"), "BadSecureChannelIdInvalid|BadSessionIdInvalid");
  await fresh.client.reactivateSession(old.session);
  await echo(fresh, 1);
  await refused(old.read("Clock"), "BadSecureChannelIdInvalid|BadSessionIdInvalid");
});

scenario("a session does not move to another application", async (trial) => {
  const old = await trial.open(bench.server, SECURE);
  const other = await trial.channel(bench.server, { ...SECURE, identity: bench.other });
  await refused(other.client.reactivateSession(old.session), "Bad\\w+");
  same((await old.read("i=2259")).statusCode.name, "Good");
});

scenario("a session serves only between its activation and its end", async (trial) => {
  const peer = await trial.channel();
  await refused(peer.read("Clock"), "BadSessionIdInvalid");
  peer.token = (await peer.ask("CreateSession", { endpointUrl: bench.simulator, requestedSessionTimeout: 60000 })).authenticationToken;
  await refused(peer.read("Clock"), "BadSessionNotActivated");
  const active = await trial.open();
  await active.session.close();
  await refused(active.read("Clock"), "BadSessionIdInvalid|BadSessionClosed");
});

scenario("Cancel ends a call and a Publish", async (trial) => {
  const peer = await trial.open();
  await peer.subscribe({ requestedMaxKeepAliveCount: 3000 });
  await peer.ask("Publish");
  const methodsToCall = [{ objectId: node(""), methodId: node("Wait"), inputArguments: [scalar("UInt32", 60000)] }];
  for (const request of [new ua.CallRequest({ methodsToCall }), new ua.PublishRequest({})]) {
    const ended = refused(peer.send(request), "BadRequestCancelledByClient");
    await echo(peer, 1);
    same((await peer.ask("Cancel", { requestHandle: request.requestHeader.requestHandle })).cancelCount, 1);
    await ended;
  }
  same((await peer.ask("Cancel", { requestHandle: 123456 })).cancelCount, 0);
});

scenario("node-opcua reconnects after a cut, and misses no value", async (trial) => {
  const sockets = [];
  const relay = net.createServer((near) => {
    const far = net.connect(new URL(bench.simulator).port, "127.0.0.1");
    for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  trial.endings.push(() => relay.close());
  const options = { ...SECURE, connectionStrategy: { maxRetry: 20, initialDelay: 20, maxDelay: 200 } };
  const [writer, { session }] = [await trial.open(), await trial.open(`opc.tcp://127.0.0.1:${relay.address().port}`, options)];
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, requestedLifetimeCount: 6000, publishingEnabled: true });
  const item = ua.ClientMonitoredItem.create(subscription, { nodeId: node("Doubles.1") }, { samplingInterval: 0, queueSize: 10 });
  const [seen, id] = [[], `${session.sessionId}`];
  item.on("changed", ({ value }) => seen.push(value.value));
  await until(() => seen.length);
  const restored = once(session, "session_restored");
  sockets.forEach((socket) => socket.destroy());
  await writer.set("Doubles.1", 1, 2);
  await restored;
  await writer.set("Doubles.1", 3);
  await until(() => seen.includes(3));
  same([[...new Set(seen)], `${session.sessionId}`], [[0, 1, 2, 3], id]);
});
