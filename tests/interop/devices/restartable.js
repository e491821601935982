// The bench alone, on a port that stays the same: node restartable.js DIRECTORY PORT
const bench = require("./bench");
const { serve } = require("./host");

serve(async (directory, port) => ({ bench: await bench(directory, { port: Number(port) }) }));
