// What a user would write in Node.js: one shared session, and one Read for each Transfer.
const path = require("path");
const grpc = require("@grpc/grpc-js");
const { loadSync } = require("@grpc/proto-loader");
const ua = require("node-opcua");

const definition = loadSync("fdi/opcua/v1/communication.proto", { includeDirs: [path.join(__dirname, "../../proto")] });
const clientCertificateManager = new ua.OPCUACertificateManager({ rootFolder: process.argv[2] });
const sessions = new Map();

async function connect(url) {
  const client = ua.OPCUAClient.create({ endpointMustExist: false, keepSessionAlive: true, clientCertificateManager });
  await client.connect(url);
  return client.createSession();
}

async function transfer({ device, command }) {
  const url = device.address.split(";")[0];
  if (!sessions.has(url)) sessions.set(url, connect(url));
  const nodeId = /NODEID=(\S+)/.exec(command.header)[1];
  const read = await (await sessions.get(url)).read({ nodeId, attributeId: ua.AttributeIds.Value }, 0);
  return { result: { nodeId, value: { stringValue: read.value.value } } };
}

const server = new grpc.Server();
server.addService(definition["fdi.opcua.v1.CommunicationService"], {
  Transfer: (call, done) => transfer(call.request).then((response) => done(null, response), done),
});
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(`listening address=127.0.0.1:${port}`);
});
