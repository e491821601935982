// node-opcua's address space for conformance tests: a variable of every type and shape.
const { build_address_space_for_conformance_testing: build } = require("node-opcua-address-space-for-conformance-testing");
const { host, serve } = require("./host");

serve(async (directory) => {
  const { server, space, url } = await host(directory, "Conformance");
  await build(space);
  await server.start();
  return { conformance: url };
});
