//! The simulator's namespace indexes, node ids and paths, which users' EDDs and scripts hold.

use serde_json::json;

use super::{Home, assert_among, assert_holds};
use crate::prelude::*;

/// Below a transmitter: the path, the data type or else the class, and whether it is writable.
/// `SIGNAL` is Level or Flow. A node's id is its device's tag and the path's names, joined by dots.
const NODES: [(&str, &str, bool); 22] = [
    ("/2:AssetId", "String", true),
    ("/2:DeviceHealth", "DeviceHealthEnumeration", false),
    ("/2:DeviceRevision", "String", false),
    ("/2:HardwareRevision", "String", false),
    ("/2:Manufacturer", "LocalizedText", false),
    ("/2:ManufacturerUri", "String", false),
    ("/2:Model", "LocalizedText", false),
    ("/2:ProductCode", "String", false),
    ("/2:ProductInstanceUri", "String", false),
    ("/2:RevisionCounter", "Int32", false),
    ("/2:SerialNumber", "String", false),
    ("/2:SoftwareRevision", "String", false),
    ("/3:FactoryReset", "Method", false),
    ("/3:FactoryReset/InputArguments", "Argument", false),
    ("/3:SignalSet", "Object", false),
    ("/3:SignalSet/4:SIGNAL", "Object", false),
    ("/3:SignalSet/4:SIGNAL/3:SignalTag", "String", true),
    ("/3:SignalSet/4:SIGNAL/3:ZeroPointAdjustment", "Method", false),
    ("/3:SignalSet/4:SIGNAL/3:AnalogSignal", "Float", false),
    ("/3:SignalSet/4:SIGNAL/3:AnalogSignal/3:Damping", "Float", true),
    ("/3:SignalSet/4:SIGNAL/3:AnalogSignal/EURange", "Range", true),
    ("/3:SignalSet/4:SIGNAL/3:AnalogSignal/EngineeringUnits", "EUInformation", true),
];

async fn assert_namespaces(home: &Home, address: &str, promised: &[&str]) {
    let read = home.json(0, &["read", address, "i=2255"]).await;
    let table = &read[0]["result"]["value"]["arrayValue"]["elements"];
    for (index, uri) in ["http://opcfoundation.org/UA/"].iter().chain(promised).enumerate() {
        assert_eq!(table[index]["stringValue"], *uri);
    }
}

#[tokio::test]
async fn the_plant_has_the_same_namespaces_nodes_and_user() {
    let home = Home::new();
    let simulator = Process::start(&mut home.command(&[
        "simulate",
        "--listen",
        "127.0.0.1:0",
        "--devices",
        "4",
    ]));
    let (gds, url) = (simulator.find(r"GDS +(\S+)").await, simulator.find(r"Devices +(\S+)").await);
    let [directory, plant] = [&gds, &url].map(|url| format!("{url};1;None;Anonymous"));

    let namespaces = [
        "urn:fdi-opcua:simulator:skid",
        "http://opcfoundation.org/UA/DI/",
        "http://opcfoundation.org/UA/PADIM/",
        "urn:fdi-opcua:simulator:devices",
    ];
    assert_namespaces(&home, &plant, &namespaces).await;
    let nodes = home.json(0, &["browse", &plant, "ns=2;i=5001", "--depth", "9"]).await;
    let tags = [("LT-101", "Level"), ("FT-201", "Flow"), ("LT-102", "Level"), ("FT-202", "Flow")];
    for (tag, signal) in tags {
        for (path, kind, is_writable) in NODES {
            let path = path.replace("SIGNAL", signal);
            let names = regex::regex!(r"/(\d:)?").replace_all(&path, ".");
            let mut node = json!({"nodeId": format!("ns=4;s={tag}{names}"), "nodePath": format!("/4:{tag}{path}")});
            let field = if matches!(kind, "Object" | "Method") { "nodeClass" } else { "dataType" };
            node[field] = kind.into();
            if is_writable {
                node["writable"] = true.into();
            }
            assert_among(&nodes, node);
        }
    }

    let namespaces = ["urn:fdi-opcua:simulator:directory", "http://opcfoundation.org/UA/GDS/"];
    assert_namespaces(&home, &directory, &namespaces).await;
    let methods = home.json(0, &["browse", &directory, "ns=2;i=141"]).await;
    assert_among(&methods, json!({"nodeId": "ns=2;i=992", "nodePath": "/2:QueryApplications"}));
    assert_among(&methods, json!({"nodeId": "ns=2;i=151", "nodePath": "/2:QueryServers"}));

    let operator = format!("{url};3;Basic256sha256;UserName;operator:operator");
    assert_holds(
        &home.json(0, &["read", &operator, "ns=4;s=LT-101.Model", "--trust", "first-use"]).await,
        json!([{"result": {"value": {"stringValue": "Radar Level 80"}, "sourceTime": "<time>", "serverTime": "<time>"}}]),
    );
}
