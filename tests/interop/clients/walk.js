// Reads every attribute of every node, and follows every reference both ways (OPC UA Part 3).
const { assert, bench, same, scenario, ua } = require("./support");

const ATTRIBUTES = Array.from({ length: 27 }, (_, at) => at + 1);
// For each class, the attributes that it must have and those that it may.
const EVERY = [[1, 2, 3, 4], [5, 6, 7, 24, 25, 26]];
const CLASSES = {
  Object: [[12], []],
  Variable: [[13, 14, 15, 17, 18, 20], [16, 19, 27]],
  Method: [[21, 22], []],
  ObjectType: [[8], []],
  VariableType: [[8, 14, 15], [13, 16]],
  ReferenceType: [[8, 9], [10]],
  DataType: [[8], [23]],
};
const TYPES = {
  NodeId: [1, 14], Int32: [2, 15], QualifiedName: [3], LocalizedText: [4, 5, 10], UInt32: [6, 7, 27],
  Boolean: [8, 9, 20, 21, 22], Byte: [12, 17, 18], Double: [19], ExtensionObject: [23],
};
const [MODELLING_RULE, ENCODING, TYPE_DEFINITION, SUBTYPE, PROPERTY] = [37, 38, 40, 45, 46].map((id) => `ns=0;i=${id}`);

async function collect(peer) {
  const nodes = new Map([["ns=0;i=84", {}]]);
  for (let done = 0; done < nodes.size; ) {
    const ids = [...nodes.keys()].slice(done, done + 90);
    done += ids.length;
    const nodesToRead = ids.flatMap((nodeId) => ATTRIBUTES.map((attributeId) => ({ nodeId, attributeId })));
    const values = (await peer.ask("Read", { nodesToRead, timestampsToReturn: 3 })).results;
    const nodesToBrowse = ids.map((nodeId) => ({ nodeId, browseDirection: 2, resultMask: 63 }));
    for (let [at, page] of (await peer.ask("Browse", { nodesToBrowse })).results.entries()) {
      same(page.statusCode.name, "Good", ids[at]);
      const references = page.references;
      while (page.continuationPoint?.length) {
        [page] = (await peer.ask("BrowseNext", { continuationPoints: [page.continuationPoint], releaseContinuationPoints: false })).results;
        references.push(...page.references);
      }
      const attributes = [null, ...values.slice(at * 27, at * 27 + 27)];
      const value = (attribute) => attributes[attribute].value.value;
      const targets = (type, isForward) =>
        references.filter((it) => `${it.referenceTypeId}` === type && it.isForward === isForward).map((it) => `${it.nodeId}`);
      Object.assign(nodes.get(ids[at]), { attributes, references, value, targets, kind: ua.NodeClass[value(2)] });
      for (const { nodeId } of references) if (!nodes.has(`${nodeId}`)) nodes.set(`${nodeId}`, {});
    }
  }
  assert.ok(nodes.size > 500);
  return nodes;
}

function supertypes(nodes, id) {
  return nodes.has(id) ? [id, ...supertypes(nodes, nodes.get(id).targets(SUBTYPE, false)[0])] : [];
}

function* attributeFaults(nodes, id, { attributes, kind, value }) {
  const [must, may] = CLASSES[kind].map((own, at) => [...own, ...EVERY[at]]);
  if (`${value(1)}` !== id) yield "has another NodeId";
  for (const attribute of ATTRIBUTES) {
    const { statusCode, value: variant } = attributes[attribute];
    const isAbsent = statusCode.name === "BadAttributeIdInvalid";
    if (isAbsent ? must.includes(attribute) : ![...must, ...may].includes(attribute)) yield `${attribute} is ${statusCode.name}`;
    if (isAbsent || attribute === 13 || attribute === 16) continue;
    if (!TYPES[ua.DataType[variant.dataType]]?.includes(attribute)) yield `${attribute} is ${variant}`;
  }
  if (kind === "ReferenceType" && !value(8) && !value(9) && !value(10)?.text) yield "has no InverseName";
}

function* valueFaults(nodes, id, { attributes, kind, value, targets }) {
  if (kind !== "Variable") return;
  const { statusCode, value: variant } = attributes[13];
  const above = supertypes(nodes, `${value(14)}`);
  if (above.at(-1) !== "ns=0;i=24") yield `has the unknown DataType ${value(14)}`;
  if (!(value(17) & 1) && statusCode.isGood()) yield "is read without CurrentRead";
  if (value(18) & 1 && statusCode.name === "BadNotReadable") yield "is not read despite CurrentRead";
  const dimensions = value(16)?.length ?? 0;
  if (dimensions && dimensions !== value(15)) yield "has ArrayDimensions unlike its ValueRank";
  if (!variant.dataType) {
    const isInstance = id.startsWith("ns=1;") && !targets(MODELLING_RULE, true).length;
    if (isInstance && statusCode.isGood() && value(15) === -1) yield "is Good without a value";
    return;
  }
  const builtin = `ns=0;i=${variant.dataType}`;
  const isEnumerator = above.includes("ns=0;i=29") && variant.dataType === ua.DataType.Int32;
  if (!isEnumerator && !above.includes(builtin) && !supertypes(nodes, builtin).includes(above[0])) yield `holds a ${builtin}`;
  if (value(15) >= -1 && (value(15) === -1) !== (variant.arrayType === 0)) yield "has a value unlike its ValueRank";
  for (const argument of above[0] === "ns=0;i=296" ? variant.value : []) {
    if (!nodes.has(`${argument.dataType}`)) yield `has an argument of the unknown type ${argument.dataType}`;
  }
}

function* referenceFaults(nodes, id, { references, kind, targets }) {
  const key = (type, isForward, other) => `${type} ${isForward} ${other}`;
  const keys = (it) => (it.keys ??= new Set(it.references.map((r) => key(r.referenceTypeId, r.isForward, r.nodeId))));
  if (keys(nodes.get(id)).size !== references.length) yield "has a reference twice";
  for (const reference of references) {
    const [type, other] = [`${reference.referenceTypeId}`, nodes.get(`${reference.nodeId}`)];
    const needsInverse = !reference.isForward || ![TYPE_DEFINITION, MODELLING_RULE].includes(type);
    if (nodes.get(type)?.kind !== "ReferenceType" || nodes.get(type).value(8)) yield `has a reference of type ${type}`;
    if (needsInverse && !keys(other).has(key(type, !reference.isForward, id))) yield `has a one-way ${type} to ${reference.nodeId}`;
    const told = [reference.nodeClass, reference.browseName, reference.displayName.text, reference.typeDefinition];
    other.type ??= other.targets(TYPE_DEFINITION, true)[0] ?? "ns=0;i=0";
    const found = [other.value(2), other.value(3), other.value(4).text, other.type];
    if (`${told}` !== `${found}`) yield `describes ${found} as ${told}`;
  }
  const types = targets(TYPE_DEFINITION, true).map((type) => nodes.get(type).kind);
  if (`${types}` !== (["Object", "Variable"].includes(kind) ? `${kind}Type` : "")) yield `has the types [${types}]`;
  const isTop = /^ns=0;i=(24|31|58|62)$/.test(id);
  if (kind.endsWith("Type") && !isTop && targets(SUBTYPE, false).length !== 1) yield "has not one supertype";
  const properties = targets(PROPERTY, true).map((it) => `${nodes.get(it).value(3)}`);
  if (new Set(properties).size !== properties.length) yield "has two properties of one name";
}

function* definitionFaults(nodes, id, { kind, value, targets }) {
  const above = kind === "DataType" ? supertypes(nodes, id).slice(1) : [];
  if (!above.includes("ns=0;i=22") && !above.includes("ns=0;i=29")) return;
  if (!value(23)) return yield "has no DataTypeDefinition";
  if (!above.includes("ns=0;i=22")) return;
  const { baseDataType, defaultEncodingId, fields } = value(23);
  if (`${baseDataType}` !== above[0]) yield `has the base ${baseDataType}`;
  if (!value(8) && !targets(ENCODING, true).includes(`${defaultEncodingId}`)) yield `has the encoding ${defaultEncodingId}`;
  for (const field of fields) if (!nodes.has(`${field.dataType}`)) yield `has a field of the unknown type ${field.dataType}`;
}

const walked = {};
const walk = (server, faults) => async (trial) => {
  const nodes = await (walked[server] ??= trial.open(bench[server]).then(collect));
  same([...nodes].flatMap(([id, it]) => [...faults(nodes, id, it)].map((fault) => `${id} ${fault}`)).slice(0, 20), []);
};

scenario("the simulator's nodes have the attributes of their classes", walk("simulator", attributeFaults));
scenario("the simulator's values fit their variables", walk("simulator", valueFaults));
scenario("the simulator's references lead both ways", walk("simulator", referenceFaults));
scenario("the simulator's structures are defined", walk("simulator", definitionFaults));
scenario("the communication server's nodes have the attributes of their classes", walk("server", attributeFaults));
scenario("the communication server's values fit their variables", walk("server", valueFaults));
scenario("the communication server's references lead both ways", walk("server", referenceFaults));
scenario("the communication server's structures are defined", walk("server", definitionFaults));
