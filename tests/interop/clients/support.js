// What the scenarios share: their list, connecting, and short ways to make requests.
const assert = require("assert/strict");
const fs = require("fs");
const path = require("path");
const ua = require("node-opcua");

// It only keeps a failing scenario from hanging.
const PATIENCE_MS = 20000;
const POLICIES = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];
const bench = JSON.parse(fs.readFileSync(process.argv[2]));
const scenarios = new Map();
const rootFolder = path.join(path.dirname(process.argv[2]), "pki");
const certificates = new ua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true });
// Or the first client that disconnects would dispose of it.
certificates.referenceCounter++;

const scenario = (name, body) => scenarios.set(name, body);
const node = (place) => (/^(ns|i)=/.test(place) ? place : `ns=5;s=Test${place && "."}${place}`);
const scalar = (type, value) => new ua.Variant({ dataType: type, arrayType: "Scalar", value });
const array = (type, value, dimensions) => new ua.Variant({ dataType: type, arrayType: dimensions ? "Matrix" : "Array", value, dimensions });
const names = (results) => results.map((result) => (result.statusCode ?? result).name);
const same = assert.deepEqual;

async function refused(request, status) {
  const outcome = await request.then(() => "Good", (error) => error.message);
  assert.match(outcome, new RegExp(`\\b(${status})\\b`));
}

async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 10));
}

// A client and its session. Requests go out as they are written, past node-opcua's own repairs.
class Peer {
  constructor(client, session) {
    Object.assign(this, { client, session, token: session?.authenticationToken });
  }

  send(request) {
    if (this.token) request.requestHeader.authenticationToken = this.token;
    return new Promise((resolve, reject) => {
      this.client.performMessageTransaction(request, (error, response) => {
        const status = (response ?? error.response)?.responseHeader.serviceResult;
        if (status?.isNotGood()) reject(new Error(status.name));
        else if (error) reject(error);
        else resolve(response);
      });
    });
  }

  ask(service, fields = {}) {
    const types = ua[`${service}Request`] ? ua : require("node-opcua-types");
    return this.send(new types[`${service}Request`](fields));
  }

  async read(place, target = {}, request = {}) {
    const nodesToRead = [{ nodeId: node(place), attributeId: 13, ...target }];
    return (await this.ask("Read", { nodesToRead, timestampsToReturn: 2, ...request })).results[0];
  }

  async write(place, value, { indexRange, attributeId = 13, ...quality } = {}) {
    const nodesToWrite = [{ nodeId: node(place), attributeId, indexRange, value: { value, ...quality } }];
    return (await this.ask("Write", { nodesToWrite })).results[0].name;
  }

  async set(place, ...numbers) {
    for (const number of numbers) same(await this.write(place, scalar("Double", number)), "Good");
  }

  async call(object, method, ...inputArguments) {
    const methodsToCall = [{ objectId: node(object), methodId: node(method), inputArguments }];
    return (await this.ask("Call", { methodsToCall })).results[0];
  }

  async subscribe(fields = {}) {
    const counts = { requestedLifetimeCount: 10000, requestedMaxKeepAliveCount: 1 };
    const request = { requestedPublishingInterval: 10, publishingEnabled: true, ...counts, ...fields };
    return new Subscription(this, await this.ask("CreateSubscription", request));
  }
}

// One whose Publish requests the scenario sends itself, so that nothing depends on speed.
class Subscription {
  constructor(peer, revised) {
    Object.assign(this, { peer, revised, id: revised.subscriptionId });
  }

  ask(service, fields) {
    return this.peer.ask(service, { subscriptionId: this.id, ...fields });
  }

  async monitor(place, { mode = 2, attributeId = 13, indexRange, ...parameters } = {}) {
    const requestedParameters = { clientHandle: 1, samplingInterval: 0, queueSize: 100, discardOldest: true, ...parameters };
    const item = { itemToMonitor: { nodeId: node(place), attributeId, indexRange }, monitoringMode: mode, requestedParameters };
    const [result] = (await this.ask("CreateMonitoredItems", { timestampsToReturn: 2, itemsToCreate: [item] })).results;
    if (attributeId === 13 && result.statusCode.isGood() && this !== witness) await firstSample(place);
    return result;
  }

  // All notifications up to the next keep-alive.
  async drain() {
    const all = [];
    for (;;) {
      const { notificationData } = (await this.peer.ask("Publish")).notificationMessage;
      if (!notificationData?.length) return all;
      all.push(...notificationData.flatMap((data) => data.monitoredItems ?? data.events ?? data));
    }
  }

  async values() {
    return (await this.drain()).map((item) => item.value.value.value);
  }
}

// A first sample may follow the answer to CreateMonitoredItems, and a quick write would replace it.
// So wait until a later item on the same node, in a session of its own, has been sampled.
let witness;
async function firstSample(place) {
  witness ??= await (await new Trial().open(bench.simulator, { requestedSessionTimeout: 3600000 })).subscribe({ requestedLifetimeCount: 360000 });
  const clientHandle = (witness.handles = (witness.handles ?? 0) + 1);
  await witness.monitor(place, { clientHandle });
  const isHeard = (data) => data.monitoredItems.some((item) => item.clientHandle === clientHandle);
  await until(async () => (await witness.peer.ask("Publish")).notificationMessage.notificationData?.some(isHeard));
}

// The connections of one scenario, which end with it.
class Trial {
  endings = [];

  async channel(url = bench.simulator, { policy = "None", mode = "None", identity = bench, ...options } = {}) {
    const client = ua.OPCUAClient.create({
      applicationUri: "urn:interop:client",
      clientCertificateManager: certificates,
      certificateFile: identity.certificate.replace(/der$/, "crt"),
      privateKeyFile: identity.key,
      securityPolicy: ua.SecurityPolicy[policy],
      securityMode: ua.MessageSecurityMode[mode],
      connectionStrategy: { maxRetry: 0 },
      defaultTransactionTimeout: PATIENCE_MS,
      ...options,
    });
    this.endings.push(() => client.disconnect());
    await client.connect(url);
    return new Peer(client);
  }

  async open(url, { user, ...options } = {}) {
    const { client } = await this.channel(url, options);
    return new Peer(client, await client.createSession(user));
  }

  async end() {
    for (const ending of this.endings.reverse()) await ending();
  }
}

module.exports = { PATIENCE_MS, POLICIES, Trial, array, assert, bench, names, node, refused, same, scalar, scenario, scenarios, ua, until };
