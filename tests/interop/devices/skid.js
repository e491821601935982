// An aggregating server with two devices, instantiated from the published PA-DIM NodeSet.
const ua = require("node-opcua");
const { host } = require("./host");

const TRANSMITTERS = [
  { tag: "LT-101", model: "Radar 80", revision: "2.1", signal: "Level", reading: 3.25, unit: ["MTR", "m"] },
  { tag: "FT-201", model: "Magflow 5", revision: "1.10.3", signal: "Flow", reading: 41.5, unit: ["MQH", "m³/h"] },
];

function set(node, type, value) {
  node.setValueFromSource({ dataType: ua.DataType[type], value });
}

function addTransmitter(space, { tag, model, revision, signal, reading, unit }) {
  const di = space.getNamespaceIndex("http://opcfoundation.org/UA/DI/");
  const padim = space.getNamespaceIndex("http://opcfoundation.org/UA/PADIM/");
  const device = space.findObjectType("PADIMType", padim).instantiate({
    browseName: tag,
    nodeId: `s=${tag}`,
    componentOf: space.findNode(`ns=${di};i=5001`),
    optionals: ["SignalSet", "DeviceRevision", "FactoryReset"],
  });
  set(device.manufacturer, "LocalizedText", { text: "Müller Messtechnik" });
  set(device.model, "LocalizedText", { text: model });
  set(device.deviceRevision, "String", revision);
  set(device.serialNumber, "String", `SN-${tag}`);
  set(device.assetId, "String", tag);
  set(device.deviceHealth, "Int32", 0);

  const { analogSignal, signalTag, zeroPointAdjustment } = space.findObjectType("AnalogSignalType", padim).instantiate({
    browseName: signal,
    componentOf: device.signalSet,
    optionals: ["ZeroPointAdjustment", "AnalogSignal.Damping"],
  });
  const restore = () => {
    set(analogSignal, "Float", reading);
    set(analogSignal.damping, "Float", 1);
    set(analogSignal.engineeringUnits, "ExtensionObject", ua.makeEUInformation(unit[0], unit[1], unit[1]));
  };
  restore();
  set(signalTag, "String", `${tag}.PV`);
  set(analogSignal.euRange, "ExtensionObject", new ua.Range({ low: 0, high: 100 }));
  for (const node of [analogSignal.damping, analogSignal.engineeringUnits, device.assetId]) {
    node.accessLevel = node.userAccessLevel = ua.makeAccessLevelFlag("CurrentRead | CurrentWrite");
  }
  const bind = (method, effect) =>
    method.bindMethod((_input, _context, done) => {
      effect();
      done(null, { statusCode: ua.StatusCodes.Good });
    });
  bind(zeroPointAdjustment, () => set(analogSignal, "Float", 0));
  bind(device.factoryReset, restore);
  return analogSignal;
}

// A structure that holds an array of structures, as the DI NodeSet defines it.
function addStructure(space) {
  const dataType = space.findDataType("TransferResultDataDataType", space.getNamespaceIndex("http://opcfoundation.org/UA/DI/"));
  const parameterDefs = [{ nodePath: [{ namespaceIndex: 1, name: "Level" }] }];
  const value = space.constructExtensionObject(dataType, { sequenceNumber: 1, parameterDefs });
  space.getOwnNamespace().addVariable({
    organizedBy: space.rootFolder.objects,
    nodeId: "s=Transfer",
    browseName: "Transfer",
    dataType,
    value: { dataType: ua.DataType.ExtensionObject, value },
  });
}

module.exports = async function skid(directory) {
  const { server, space, url } = await host(directory, "Skid", { models: ["di", "irdi", "padim"] });
  TRANSMITTERS.forEach((transmitter) => addTransmitter(space, transmitter));
  addStructure(space);
  await server.start();
  return url;
};
module.exports.addTransmitter = addTransmitter;
