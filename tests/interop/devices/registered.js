// An LDS, and a bench that registers with it: node registered.js DIRECTORY
const ua = require("node-opcua");
const { lds } = require("./discovery");
const { host, serve } = require("./host");

serve(async (directory) => {
  const discoveryServerEndpointUrl = await lds(directory);
  const options = { registerServerMethod: ua.RegisterServerMethod.LDS, discoveryServerEndpointUrl };
  const { server, url } = await host(directory, "Registered", options);
  const registered = new Promise((resolve) => server.once("serverRegistered", resolve));
  await server.start();
  await registered;
  return { lds: discoveryServerEndpointUrl, bench: url };
});
