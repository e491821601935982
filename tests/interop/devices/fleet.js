// Many small servers that print every session and Write: node fleet.js DIRECTORY HOST COUNT
const ua = require("node-opcua");
const { certificates, host, serve } = require("./host");

const MINI = require.resolve("node-opcua-address-space/nodesets/mini.Nodeset2.xml");
// Between a Write's effect and its answer, so that some are under way at any moment.
const ANSWER_MS = 150;

function report(event, url, session, details) {
  console.log(JSON.stringify({ event, url, peer: session.channel.remoteAddress, ...details }));
}

serve(async (directory, address, count) => {
  const urls = {};
  const serverCertificateManager = certificates(directory, "fleet", "application");
  const userCertificateManager = certificates(directory, "fleet", "users");
  for (let number = 0; number < Number(count); number++) {
    const port = 20000 + number;
    const url = `opc.tcp://${address}:${port}`;
    const { server, space } = await host(directory, "fleet", {
      port,
      host: address,
      hostname: address,
      nodeset_filename: [MINI],
      serverCertificateManager,
      userCertificateManager,
    });
    const valve = space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: "s=Valve",
      browseName: "Valve",
      dataType: "Int32",
      value: { dataType: ua.DataType.Int32, value: 0 },
    });
    const write = valve.writeValue.bind(valve);
    valve.writeValue = (context, dataValue, ...rest) => {
      const answer = rest.pop();
      report("write", url, context.session, { value: dataValue.value.value });
      write(context, dataValue, ...rest, (...result) => setTimeout(answer, ANSWER_MS, ...result));
    };
    server.on("session_activated", (session) =>
      report("session", url, session, { client: session.clientDescription.applicationUri }),
    );
    await server.start();
    urls[number] = url;
  }
  return urls;
});
