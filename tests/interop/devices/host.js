// What every node-opcua server here has in common. They listen on loopback only.
const net = require("net");
const path = require("path");
const ua = require("node-opcua");
const { nodesets } = require("node-opcua-nodesets");

const HOST = "127.0.0.1";
// Not Basic128Rsa15: Node.js no longer decrypts its padding.
const POLICIES = ["None", "Basic256", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];

function freePort() {
  return new Promise((resolve) => {
    const probe = net.createServer().listen(0, HOST, () => {
      const { port } = probe.address();
      probe.close(() => resolve(port));
    });
  });
}

function certificates(directory, ...names) {
  const rootFolder = path.join(directory, ...names);
  return new ua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true });
}

// An initialised server that is yet to be started, with its address space and its URL.
async function host(directory, name, { models = [], port, ...options } = {}) {
  port ??= await freePort();
  const server = new ua.OPCUAServer({
    port,
    host: HOST,
    hostname: HOST,
    nodeset_filename: [nodesets.standard, ...models.map((model) => nodesets[model])],
    serverInfo: { applicationUri: `urn:plant:${name}`, applicationName: { text: name } },
    buildInfo: { manufacturerName: "Example Works", productName: name, softwareVersion: "V4.2 build 17" },
    serverCertificateManager: certificates(directory, name, "application"),
    userCertificateManager: certificates(directory, name, "users"),
    securityPolicies: POLICIES.map((policy) => ua.SecurityPolicy[policy]),
    securityModes: ["None", "Sign", "SignAndEncrypt"].map((mode) => ua.MessageSecurityMode[mode]),
    userManager: { isValidUser: (user, password) => user === "operator" && password === "s3cret;x" },
    defaultSecureTokenLifetime: Number(process.env.TOKEN_LIFETIME_MS ?? 600000),
    maxConnectionsPerEndpoint: 200,
    // With a rate of 0 it reports every change, as the benchmark needs.
    serverCapabilities: { maxSessions: 200, ...(process.env.POINTS && { minSupportedSampleRate: 0 }) },
    ...options,
  });
  await server.initialize();
  return { server, space: server.engine.addressSpace, url: `opc.tcp://${HOST}:${port}` };
}

// Runs `start`, prints the URLs that it gives, and serves until standard input closes.
function serve(start) {
  process.stdin.on("end", () => process.exit(0)).resume();
  start(...process.argv.slice(2)).then(
    (urls) => console.log(`ready ${JSON.stringify(urls)}`),
    (error) => {
      console.error(error);
      process.exit(1);
    },
  );
}

module.exports = { HOST, certificates, freePort, host, serve };
