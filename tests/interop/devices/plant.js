// The plant on node-opcua: node plant.js DIRECTORY_FOR_CERTIFICATES
const bench = require("./bench");
const { gds } = require("./discovery");
const { HOST, freePort, serve } = require("./host");
const skid = require("./skid");

serve(async (directory) => {
  const urls = { skid: await skid(directory), bench: await bench(directory) };
  urls.unplugged = `opc.tcp://${HOST}:${await freePort()}`;
  const listed = { Unplugged: urls.unplugged, Skid: urls.skid, Bench: urls.bench };
  urls.gds = await gds(directory, "Directory", listed);
  urls.older_gds = await gds(directory, "OlderDirectory", listed, { isOlder: true });
  return urls;
});
