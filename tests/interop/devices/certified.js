// Servers with the certificates NAME.crt and the keys NAME.pem: node certified.js DIRECTORY NAME...
// Each is at the path /ua, and has the variable Seen: what the last client showed and asked for.
const path = require("path");
const ua = require("node-opcua");
const { host, serve } = require("./host");

async function certified(directory, name) {
  const { server, space, url } = await host(directory, name, {
    certificateFile: path.join(directory, `${name}.crt`),
    privateKeyFile: path.join(directory, `${name}.pem`),
    resourcePath: "/ua",
  });
  const seen = {};
  server.on("request", (request, channel) => {
    if (request instanceof ua.CreateSessionRequest) {
      seen.url = request.endpointUrl;
      seen.channel = channel.clientCertificate?.toString("hex");
      seen.session = request.clientCertificate?.toString("hex");
    } else if (request instanceof ua.ActivateSessionRequest) {
      seen.user = request.userIdentityToken.certificateData?.toString("hex");
      seen.locales = request.localeIds;
    }
  });
  space.getOwnNamespace().addVariable({
    organizedBy: space.rootFolder.objects,
    browseName: "Seen",
    nodeId: "s=Seen",
    dataType: "String",
    minimumSamplingInterval: 100,
    value: { get: () => new ua.Variant({ dataType: "String", value: JSON.stringify(seen) }) },
  });
  await server.start();
  return url;
}

serve(async (directory, ...names) => {
  const urls = {};
  for (const name of names) {
    urls[name] = await certified(directory, name);
  }
  return urls;
});
