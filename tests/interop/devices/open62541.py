"""The bench on open62541, with the nodes of bench.js: python open62541.py DIRECTORY PORT

This process becomes the server of ../open62541, so that a signal reaches the server itself.
"""

import asyncio
import json
import os
import sys
from pathlib import Path

from asyncua import Client, ua
from pki import write_identity

SERVER = Path(__file__).parents[3] / ".tools/open62541/release/server"
APPLICATION_URI = "urn:open62541.unconfigured.application"
XML = ua.XmlElement("<a/>")
# What the server's Rust binding cannot make.
VALUES = {
    "XmlElement": ua.Variant(XML, ua.VariantType.XmlElement),
    "XmlElements": ua.Variant([XML, XML], ua.VariantType.XmlElement),
    "Grid": ua.Variant([[0, 1, 2], [3, 4, 5]], ua.VariantType.Int16),
    "Range": ua.Variant(ua.Range(0.0, 10.0)),
    "Unit": ua.Variant(ua.EUInformation(UnitId=5067858)),
}


async def complete(url):
    async with Client(url, timeout=60) as client:
        for name, value in VALUES.items():
            await client.get_node(ua.NodeId(name, 1)).write_value(ua.DataValue(value))


def main(directory, port):
    certificate, key = write_identity(directory, "CBench", APPLICATION_URI)
    reading, writing = os.pipe()
    if os.fork():
        os.dup2(writing, sys.stdout.fileno())
        os.execv(SERVER, [SERVER, port, certificate, key])
    os.close(writing)
    _listening, url = os.fdopen(reading).readline().split()
    asyncio.run(complete(url))
    print("ready", json.dumps({"bench": url}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
