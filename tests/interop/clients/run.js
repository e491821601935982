// node-opcua as a client of our server: node run.js BENCH_FILE
// Prints one line for each scenario: its name, a tab, and what went wrong, if anything.
const { PATIENCE_MS, Trial, scenarios } = require("./support");

for (const file of ["walk", "views", "attributes", "channels", "subscriptions", "items", "events", "alarms", "communication"]) {
  require(`./${file}`);
}

async function main() {
  for (const [name, body] of scenarios) {
    const trial = new Trial();
    const hung = new Promise((_, reject) => setTimeout(reject, PATIENCE_MS, new Error("it hung")));
    let fault = "";
    try {
      await Promise.race([body(trial), hung]);
    } catch (error) {
      fault = String(error.stack ?? error).replace(/\s+/g, " ");
    }
    console.log(`${name}\t${fault}`);
    await Promise.race([trial.end(), hung]).catch(() => {});
  }
}

main().then(() => process.stdout.write("", () => process.exit(0)));
