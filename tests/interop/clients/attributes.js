// Read, Write and Call (OPC UA Part 4, 5.11 and 5.12).
const { array, assert, names, refused, same, scalar, scenario, ua } = require("./support");

const VALUES = {
  Boolean: true, SByte: -128, Byte: 255, Int16: -32768, UInt16: 65535, Int32: -(2 ** 31), UInt32: 2 ** 32 - 1,
  Int64: [0x80000000, 1], UInt64: [0xffffffff, 0xfffffffe], Float: -0, Double: NaN, String: "水\0🌊",
  DateTime: new Date("1601-01-02T03:04:05.678Z"), Guid: "72962B91-FA75-4AE6-8D28-B404DC7DAF63",
  ByteString: Buffer.from([0, 255]), XmlElement: "<b>ü</b>", NodeId: ua.coerceNodeId("ns=300;i=70000"),
  ExpandedNodeId: new ua.ExpandedNodeId(ua.NodeIdType.STRING, "x", 0, "urn:far", 2),
  StatusCode: ua.StatusCodes.BadNoData, QualifiedName: new ua.QualifiedName({ namespaceIndex: 2, name: "a:b" }),
  LocalizedText: new ua.LocalizedText({ locale: "de", text: "Ja" }),
};

function encoded(variant) {
  const stream = new ua.BinaryStream(variant.binaryStoreSize());
  variant.encode(stream);
  return stream.buffer.toString("hex");
}

async function roundTrip(peer, place, value) {
  same(await peer.write(place, value), "Good", `${place} ${value}`);
  same(encoded((await peer.read(place)).value), encoded(value));
  same(encoded((await peer.call("", "Echo", value)).outputArguments[0]), encoded(value));
}

scenario("every type is written, read and echoed", async (trial) => {
  const peer = await trial.open();
  for (const [type, value] of Object.entries(VALUES)) await roundTrip(peer, type, scalar(type, value));
  await roundTrip(peer, "Range", scalar("ExtensionObject", new ua.Range({ low: -1, high: 1 })));
  await roundTrip(peer, "Number", scalar("Byte", 1));
  await roundTrip(peer, "Duration", scalar("Double", 1));
});

scenario("arrays and matrices of every type are echoed", async (trial) => {
  const peer = await trial.open();
  const nested = [["Variant", scalar("Int32", 1)], ["DataValue", new ua.DataValue({ value: scalar("Int32", 1) })]];
  for (const [type, value] of [...Object.entries(VALUES), ...nested]) {
    for (const sent of [array(type, []), array(type, [value, value]), array(type, [value, value], [1, 2, 1])]) {
      same((await peer.call("", "Echo", sent)).outputArguments.map(encoded), [encoded(sent)], `${sent}`);
    }
  }
});

scenario("a write that does not fit is refused", async (trial) => {
  const peer = await trial.open();
  const unfit = [
    ["Double", scalar("Float", 1)], ["Int32", array("Int32", [1])], ["Numbers", scalar("Int32", 1)],
    ["Matrix", array("Int32", [1])], ["Number", scalar("Boolean", true)], ["Int32", scalar("Null", null)],
    ["Range", scalar("ExtensionObject", new ua.Argument({}))],
  ];
  for (const [place, value] of unfit) same(await peer.write(place, value), "BadTypeMismatch", place);
  assert.match(await peer.write("Triple", array("Double", [1, 2, 3, 4])), /BadOutOfRange|BadTypeMismatch/);
  same(await peer.write("Clock", scalar("Int64", [0, 1])), "BadNotWritable");
  same(await peer.write("Int32", scalar("LocalizedText", "x"), { attributeId: 4 }), "BadNotWritable");
  same(await peer.write("", scalar("Int32", 1)), "BadAttributeIdInvalid");
});

scenario("a written source timestamp is kept", async (trial) => {
  const peer = await trial.open();
  const status = await peer.write("Doubles.0", scalar("Double", 1), { sourceTimestamp: new Date(1e12) });
  same([status, +(await peer.read("Doubles.0")).sourceTimestamp], ["Good", 1e12]);
});

scenario("a written server timestamp is kept, or refused", async (trial) => {
  const peer = await trial.open();
  const status = await peer.write("Doubles.0", scalar("Double", 1), { serverTimestamp: new Date(1e12) });
  if (status !== "BadWriteNotSupported") same([status, +(await peer.read("Doubles.0")).serverTimestamp], ["Good", 1e12]);
});

scenario("index ranges are read", async (trial) => {
  const peer = await trial.open();
  const part = async (place, indexRange, more) => {
    const { statusCode, value } = await peer.read(place, { indexRange, ...more });
    return statusCode.isGood() ? [...value.value, ...(value.dimensions ?? [])] : statusCode.name;
  };
  same(await part("Numbers", "3"), [3]);
  same(await part("Numbers", "8:20"), [8, 9]);
  same(await part("Matrix", "1:2,2:3"), [6, 7, 10, 11, 2, 2]);
  same(await part("Texts", "0:1,1:2"), ["er", "ne"]);
  same(await part("i=2255", "0"), ["http://opcfoundation.org/UA/"]);
  same(await part("Triple", "0", { attributeId: 16 }), [3]);
  for (const [place, range] of [["Numbers", "10"], ["Numbers", "0,0"], ["Matrix", "3,0"], ["Int32", "0"]]) {
    same(await part(place, range), "BadIndexRangeNoData", `${place} ${range}`);
  }
});

scenario("index ranges are written", async (trial) => {
  const peer = await trial.open();
  same(await peer.write("Numbers", array("Int32", [-1, -2]), { indexRange: "1:2" }), "Good");
  same(await peer.write("Numbers", array("Int32", [7]), { indexRange: "1:2" }), "BadIndexRangeDataMismatch");
  same(await peer.write("Numbers", array("Int32", [7, 7]), { indexRange: "9:10" }), "BadIndexRangeNoData");
  same([...(await peer.read("Numbers")).value.value], [0, -1, -2, 3, 4, 5, 6, 7, 8, 9]);
  same(await peer.write("Matrix", array("Int32", [-1, -2], [2, 1]), { indexRange: "0:1,3" }), "Good");
  same([...(await peer.read("Matrix")).value.value], [0, 1, 2, -1, 4, 5, 6, -2, 8, 9, 10, 11]);
  same(await peer.write("String", scalar("String", "Grüße")), "Good");
  same(await peer.write("String", scalar("String", "us"), { indexRange: "2:3" }), "Good");
  same((await peer.read("String")).value.value, "Gruse");
});

scenario("MaxAge 0 reads anew", async (trial) => {
  const peer = await trial.open();
  await peer.read("Clock", {}, { maxAge: 2 ** 31 });
  const before = Date.now();
  const [high, low] = (await peer.read("Clock", {}, { maxAge: 0 })).value.value;
  assert.ok(high * 2 ** 32 + low >= before);
  await refused(peer.read("Clock", {}, { maxAge: -1 }), "BadMaxAgeInvalid");
  await refused(peer.read("Clock", {}, { timestampsToReturn: 4 }), "BadTimestampsToReturnInvalid");
});

scenario("only a structure has encodings", async (trial) => {
  const peer = await trial.open();
  const as = (place, name) => peer.read(place, { dataEncoding: { name } });
  const results = [await as("Range", "Default Binary"), await as("Range", "Default XML"), await as("Int32", "Default Binary")];
  same(names(results), ["Good", "BadDataEncodingUnsupported", "BadDataEncodingInvalid"]);
});

scenario("texts follow the session's locales", async (trial) => {
  const peer = await trial.open();
  const { policyId } = peer.session.endpoint.userIdentityTokens.find((it) => it.tokenType === 0);
  // No locales leave the last ones in force.
  for (const [localeIds, text] of [[["fr", "de", "en"], "Uhr"], [[], "Uhr"], [["en-US"], "Clock"], [["de-AT"], "Uhr"], [["fr"], "Clock"]]) {
    await peer.ask("ActivateSession", { localeIds, userIdentityToken: new ua.AnonymousIdentityToken({ policyId }) });
    same([localeIds, (await peer.read("Clock", { attributeId: 4 })).value.value.text], [localeIds, text]);
    const { references } = await peer.session.browse({ nodeId: "ns=5;s=Test", resultMask: 63 });
    same(references.find((it) => it.browseName.name === "Clock").displayName.text, text);
  }
});

scenario("a call checks its object, method and arguments", async (trial) => {
  const [peer, one] = [await trial.open(), scalar("Int32", 1)];
  same((await peer.call("", "Add", one, one)).outputArguments[0].value, 2);
  const unfit = await peer.call("", "Add", one, scalar("String", "1"));
  same(names([unfit, ...unfit.inputArgumentResults]), ["BadInvalidArgument", "Good", "BadTypeMismatch"]);
  same(names([await peer.call("", "Add", one), await peer.call("", "Add", one, one, one)]), ["BadArgumentsMissing", "BadTooManyArguments"]);
  same(names([await peer.call("North", "Add", one, one), await peer.call("Absent", "Add")]), ["BadMethodInvalid", "BadNodeIdUnknown"]);
  same(names([await peer.call("North.Pump", "South.Pump.Raise"), await peer.call("", "Int32")]), ["BadMethodInvalid", "BadMethodInvalid"]);
});

scenario("a method's array arguments are described", async (trial) => {
  const { value } = await (await trial.open()).read("i=11494");
  same(value.value.map((it) => [it.name, it.valueRank]), [["ServerHandles", 1], ["ClientHandles", 1]]);
});

scenario("other services are unsupported", async (trial) => {
  const peer = await trial.open();
  for (const service of ["HistoryRead", "HistoryUpdate", "AddNodes", "DeleteNodes", "QueryFirst", "RegisterServer"]) {
    await refused(peer.ask(service), "BadServiceUnsupported");
  }
  same((await peer.read("Clock")).statusCode.name, "Good");
});
