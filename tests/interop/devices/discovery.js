// A GDS built from the published NodeSet, and node-opcua's own Local Discovery Server.
const ua = require("node-opcua");
const { HOST, certificates, freePort, host } = require("./host");

const { DataType, StatusCodes, VariantArrayType } = ua;
const PAGE = 2;

// `servers` maps names to URLs. An older GDS has QueryServers only.
async function gds(directory, name, servers, { isOlder = false } = {}) {
  const { server, space, url } = await host(directory, name, { models: ["gds"] });
  const namespace = space.getNamespaceIndex("http://opcfoundation.org/UA/GDS/");
  const records = Object.entries(servers).map(([name, url], index) => ({ recordId: index + 1, name, url }));
  const started = { dataType: DataType.DateTime, value: new Date() };
  const listed = (value) => ({ dataType: DataType.ExtensionObject, arrayType: VariantArrayType.Array, value });
  const bind = (id, outputs) =>
    space.findNode(`ns=${namespace};i=${id}`).bindMethod((input, _context, done) => {
      const rest = records.filter((record) => record.recordId > input[0].value);
      const page = rest.slice(0, PAGE);
      const next = page.length < rest.length ? page.at(-1).recordId : 0;
      done(null, { statusCode: StatusCodes.Good, outputArguments: [started, ...outputs(page, next)] });
    });

  const onNetwork = ({ recordId, name, url }) => new ua.ServerOnNetwork({ recordId, serverName: name, discoveryUrl: url });
  const application = ({ name, url }) =>
    new ua.ApplicationDescription({
      applicationUri: `urn:plant:${name}`,
      applicationName: { text: name },
      applicationType: ua.ApplicationType.Server,
      discoveryUrls: [url],
    });
  if (isOlder) {
    bind(151, (page) => [listed(page.map(onNetwork))]);
  } else {
    bind(992, (page, next) => [{ dataType: DataType.UInt32, value: next }, listed(page.map(application))]);
  }
  await server.start();
  return url;
}

// It announces itself by mDNS, so it must run inside a network namespace.
async function lds(directory) {
  const port = await freePort();
  const serverCertificateManager = certificates(directory, "Lds");
  const server = new ua.OPCUADiscoveryServer({ port, host: HOST, hostname: HOST, serverCertificateManager });
  await server.start();
  return `opc.tcp://${HOST}:${port}`;
}

module.exports = { gds, lds };
