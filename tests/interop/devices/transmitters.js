// Two level transmitters of one model, which examples/level.edd describes: node transmitters.js DIRECTORY
const { host, serve } = require("./host");
const { addTransmitter } = require("./skid");

serve(async (directory) => {
  const { server, space, url } = await host(directory, "Tanks", { models: ["di", "irdi", "padim"] });
  for (const tag of ["LT-1", "LT-2"]) {
    const { euRange } = addTransmitter(space, { tag, model: "Radar 80", revision: "2.1", signal: "Level", reading: 3.25, unit: ["MTR", "m"] });
    euRange.accessLevel = euRange.userAccessLevel = 3;
  }
  await server.start();
  return { tanks: url, namespaces: space.getNamespaceArray().map((own) => own.namespaceUri) };
});
