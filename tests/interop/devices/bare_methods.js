// A method whose lists of arguments have no value, as models loaded from a NodeSet often have.
const fs = require("fs");
const path = require("path");
const ua = require("node-opcua");
const { nodesets } = require("node-opcua-nodesets");
const { host, serve } = require("./host");

const list = (name) => `
  <UAVariable NodeId="ns=1;s=${name}" BrowseName="${name}" DataType="i=296" ValueRank="1">
    <DisplayName>${name}</DisplayName>
    <References>
      <Reference ReferenceType="i=46" IsForward="false">ns=1;s=Heat</Reference>
      <Reference ReferenceType="i=40">i=68</Reference>
    </References>
  </UAVariable>`;

const MODEL = `<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris><Uri>urn:plant:heater</Uri></NamespaceUris>
  <UAMethod NodeId="ns=1;s=Heat" BrowseName="1:Heat">
    <DisplayName>Heat</DisplayName>
    <References><Reference ReferenceType="i=47" IsForward="false">i=85</Reference></References>
  </UAMethod>${list("InputArguments")}${list("OutputArguments")}
</UANodeSet>`;

serve(async (directory) => {
  const model = path.join(directory, "heater.xml");
  fs.writeFileSync(model, MODEL);
  const { server, space, url } = await host(directory, "Heater", { nodeset_filename: [nodesets.standard, model] });
  space.findNode("ns=2;s=Heat").bindMethod((_inputs, _context, done) => done(null, { statusCode: ua.StatusCodes.Good }));
  await server.start();
  return { heater: url };
});
