// A plain server with no DI model: one variable of each type. bench.py has the same nodes.
const ua = require("node-opcua");
const { host } = require("./host");

const { DataType, VariantArrayType } = ua;

const SCALARS = {
  Boolean: true,
  SByte: 7,
  Byte: 7,
  Int16: 7,
  UInt16: 7,
  Int32: 7,
  UInt32: 7,
  Int64: [0, 7],
  UInt64: [0, 7],
  Float: 7,
  Double: 7,
  String: "TANK 4",
  DateTime: new Date("2024-02-29T12:30:45.500Z"),
  Guid: "09087E75-8E5E-499B-954F-F2A9603DB28A",
  ByteString: Buffer.from([1, 2, 3]),
  XmlElement: "<a/>",
  NodeId: ua.coerceNodeId("ns=1;s=x"),
  ExpandedNodeId: ua.coerceExpandedNodeId("ns=1;i=5"),
  StatusCode: ua.StatusCodes.BadOutOfRange,
  QualifiedName: { namespaceIndex: 1, name: "q" },
  LocalizedText: { locale: "de", text: "Füllstand" },
};

function addVariables(space) {
  const add = (name, dataType, valueRank, value) =>
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType,
      valueRank,
      value,
    });
  for (const [name, value] of Object.entries(SCALARS)) {
    const dataType = DataType[name];
    add(name, name, -1, { dataType, arrayType: VariantArrayType.Scalar, value });
    add(`${name}s`, name, 1, { dataType, arrayType: VariantArrayType.Array, value: [value, value] });
  }
  const counting = (length) => Int16Array.from({ length }, (_, index) => index);
  add("Curve", "Int16", 1, { dataType: DataType.Int16, arrayType: VariantArrayType.Array, value: counting(5000) });
  const grid = { dataType: DataType.Int16, arrayType: VariantArrayType.Matrix, dimensions: [2, 3], value: counting(6) };
  add("Grid", "Int16", 2, grid);
  for (let number = 0; number < Number(process.env.POINTS ?? 0); number++) {
    add(`N${number}`, "String", -1, { dataType: DataType.String, value: `N${number}` });
    add(`Test.Doubles.${number}`, "Double", -1, { dataType: DataType.Double, value: 0 });
  }
  add("Text", "String", -1, { dataType: DataType.String, value: "" });
  add("Duration", "Duration", -1, { dataType: DataType.Double, value: 1500 });
  add("Number", "Number", -1, { dataType: DataType.UInt16, value: 7 });
  add("Range", "Range", -1, { dataType: DataType.ExtensionObject, value: new ua.Range({ low: 0, high: 10 }) });
  const unit = ua.makeEUInformation("MTR", "m", "metre");
  add("Unit", "EUInformation", -1, { dataType: DataType.ExtensionObject, value: unit });
}

function addMethod(space) {
  const own = space.getOwnNamespace();
  const tools = own.addObject({ organizedBy: space.rootFolder.objects, nodeId: "s=Tools", browseName: "Tools" });
  const method = own.addMethod(tools, {
    nodeId: "s=Scale",
    browseName: "Scale",
    inputArguments: [
      { name: "Count", dataType: DataType.Int16 },
      { name: "Factor", dataType: DataType.Float },
    ],
    outputArguments: [{ name: "Product", dataType: DataType.Double }],
  });
  method.bindMethod(([count, factor], _context, done) => {
    const outputArguments = [{ dataType: DataType.Double, value: count.value * factor.value }];
    done(null, { statusCode: ua.StatusCodes.Good, outputArguments });
  });
}

module.exports = async function bench(directory, options) {
  const { server, space, url } = await host(directory, "Bench", options);
  addVariables(space);
  addMethod(space);
  await server.start();
  return url;
};
