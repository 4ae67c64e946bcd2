// A PLC on node-opcua that takes two nodes in a request. Usage: node opcua_plc.js PORT FOLDER
// It prints a line for each session. Out follows Fresh, and Shaky is uncertain while Fresh is above 100.
const { OPCUAServer, OPCUACertificateManager, DataType, DataValue, StatusCodes } = require("node-opcua");

(async () => {
  const [port, rootFolder] = process.argv.slice(2);
  const server = new OPCUAServer({
    port: Number(port), host: "127.0.0.1", hostname: "127.0.0.1",
    serverCertificateManager: new OPCUACertificateManager({ rootFolder }),
    userCertificateManager: new OPCUACertificateManager({ rootFolder: rootFolder + "/users" }),
    serverCapabilities: { operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace.getOwnNamespace();
  const add = (name, dataType, more) => space.addVariable({
    organizedBy: "ObjectsFolder", browseName: name, nodeId: `s=${name}`, dataType, minimumSamplingInterval: 100, ...more,
  });
  const fresh = add("Fresh", "Float");
  add("Hidden", "Int16", { accessLevel: "CurrentWrite", userAccessLevel: "CurrentWrite" });
  add("Span", "Duration");
  add("Locked", "Double", { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" });
  const level = () => fresh.readValue().value.value || 0;
  const follow = (name, quality) => add(name, "Double", {
    value: { timestamped_get: () => new DataValue({ value: { dataType: DataType.Double, value: level() }, statusCode: quality() }) },
  });
  follow("Out", () => StatusCodes.Good);
  follow("Twin", () => StatusCodes.Good);
  follow("Shaky", () => (level() > 100 ? StatusCodes.UncertainSensorNotAccurate : StatusCodes.Good));
  server.on("create_session", () => console.log("session"));
  await server.start();
})();
