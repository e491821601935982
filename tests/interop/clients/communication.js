// The communication server: logging in, and one relation from Connect to Disconnect.
const fs = require("fs");
const { array, bench, refused, same, scalar, scenario, ua } = require("./support");

const METHODS = "ns=1;s=CommunicationServer.SubDevices.OPCUA.ServiceProvider.MethodSet";
const bytes = (...from) => scalar("ByteString", Buffer.from(...from));

async function invoke(peer, name, ...inputs) {
  const { statusCode, outputArguments } = await peer.call(METHODS, `${METHODS}.${name}`, ...inputs);
  same(statusCode.name, "Good");
  return outputArguments.map(({ value }) => (typeof value === "number" ? value : (value?.toString("hex") ?? "")));
}

scenario("a relation carries EDD bytes, laid out by DataTypeDefinition", async (trial) => {
  const [peer, device, id] = [await trial.open(bench.server), await trial.open(), bytes("js")];
  const info = await peer.session.constructExtensionObject(ua.coerceNodeId("ns=3;i=2050"), { eddDataType: 2, size: 8 });
  const [layout, none] = [array("ExtensionObject", [info]), array("ExtensionObject", [])];
  const transfer = (code, data, ...layouts) =>
    invoke(peer, "Transfer", id, scalar("String", `SERVICE_CODE=${code} NODEID=ns=5;s=Test.Doubles.30`), bytes(data, "hex"), ...layouts);
  same(await invoke(peer, "Connect", id, bytes(`${bench.simulator};1;None;Anonymous`)), [0]);
  same(await transfer("02", "4029000000000000", layout, none), ["", "00000000", 0]);
  same((await device.read("Doubles.30")).value.value, 12.5);
  same(await transfer("01", "", none, layout), ["4029000000000000", "00000000", 0]);
  same(await invoke(peer, "Disconnect", id), [0]);
  same((await transfer("01", "", none, layout))[2], -2);
});

scenario("a structure is decoded by its DataTypeDefinition", async (trial) => {
  const peer = await trial.open(bench.server);
  const info = await peer.session.constructExtensionObject(ua.coerceNodeId("ns=3;i=2050"), { eddDataType: 13, size: 32 });
  const [echoed] = (await (await trial.open()).call("", "Echo", scalar("ExtensionObject", info))).outputArguments;
  await ua.promoteOpaqueStructure(peer.session, [{ value: echoed }]);
  same([echoed.value.eddDataType, echoed.value.size], [13, 32]);
});

function user(login) {
  if (login.user === "anonymous") return { type: ua.UserTokenType.Anonymous };
  if (login.user !== "certificate") return { type: ua.UserTokenType.UserName, userName: login.user, password: login.password };
  const [certificateData, privateKey] = [fs.readFileSync(login.user_certificate), fs.readFileSync(login.user_key, "utf8")];
  return { type: ua.UserTokenType.Certificate, certificateData, privateKey };
}

for (const [name, login] of Object.entries(bench.logins)) {
  scenario(name, async (trial) => {
    const opening = trial.open(login.url, { policy: login.policy, mode: login.mode, identity: login, user: user(login) });
    if (login.status === "Good") same(await invoke(await opening, "Disconnect", bytes("none")), [-2]);
    // node-opcua drops the status of an Error message that answers OpenSecureChannel.
    else if (login.status === "BadSecurityChecksFailed") await refused(opening, "rejected by server");
    else await refused(opening, login.status);
  });
}
