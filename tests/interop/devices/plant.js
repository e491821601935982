// The plant on node-opcua: node plant.js DIRECTORY_FOR_CERTIFICATES
const bench = require("./bench");
const { serve } = require("./host");
const skid = require("./skid");

serve(async (directory) => ({ skid: await skid(directory), bench: await bench(directory) }));
