"""The bench on asyncua, with the nodes of bench.js: python bench.py DIRECTORY PORT [HOST]"""

import asyncio
import json
import os
import sys
import uuid
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.common.connection import SecureConnection
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from pki import write_identity

SCALARS = {
    "Boolean": True,
    **dict.fromkeys(["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64"], 7),
    "Float": 7.0,
    "Double": 7.0,
    "String": "TANK 4",
    "DateTime": datetime(2024, 2, 29, 12, 30, 45, 500_000, UTC),
    "Guid": uuid.UUID("09087e75-8e5e-499b-954f-f2a9603db28a"),
    "ByteString": b"\x01\x02\x03",
    "XmlElement": ua.XmlElement("<a/>"),
    "NodeId": ua.NodeId("x", 1),
    "ExpandedNodeId": ua.ExpandedNodeId(5, 1),
    "StatusCode": ua.StatusCode(ua.StatusCodes.BadOutOfRange),
    "QualifiedName": ua.QualifiedName("q", 1),
    "LocalizedText": ua.LocalizedText("Füllstand", "de"),
}


async def add(server, name, data_type, rank, variant):
    if isinstance(data_type, str):
        data_type = ua.NodeId(getattr(ua.ObjectIds, data_type))
    node = await server.nodes.objects.add_variable(
        ua.NodeId(name, 1), ua.QualifiedName(name, 1), variant, datatype=data_type
    )
    await node.write_value_rank(rank)
    await node.set_writable()


async def add_variables(server):
    kinds = ua.VariantType
    for name, value in SCALARS.items():
        await add(server, name, name, -1, ua.Variant(value, kinds[name]))
        await add(server, f"{name}s", name, 1, ua.Variant([value, value], kinds[name]))
    await add(server, "Curve", "Int16", 1, ua.Variant(list(range(5000)), kinds.Int16))
    await add(server, "Grid", "Int16", 2, ua.Variant([[0, 1, 2], [3, 4, 5]], kinds.Int16))
    for number in range(int(os.environ.get("POINTS", 0))):
        await add(server, f"N{number}", "String", -1, ua.Variant(f"N{number}"))
    await add(server, "Text", "String", -1, ua.Variant(""))
    await add(server, "Duration", "Duration", -1, ua.Variant(1500.0, kinds.Double))
    await add(server, "Number", "Number", -1, ua.Variant(7, kinds.UInt16))
    await add(server, "Range", "Range", -1, ua.Variant(ua.Range(0.0, 10.0)))
    await add(server, "Unit", "EUInformation", -1, ua.Variant(ua.EUInformation(UnitId=5067858)))


async def add_method(server):
    tools = await server.nodes.objects.add_object(ua.NodeId("Tools", 1), "1:Tools")
    await tools.add_method(
        ua.NodeId("Scale", 1),
        "1:Scale",
        lambda _object, count, factor: [ua.Variant(count.Value * factor.Value)],
        [ua.VariantType.Int16, ua.VariantType.Float],
        [ua.VariantType.Double],
    )


async def add_recipe(server):
    kinds = ua.VariantType
    mode = await new_enum(server, 1, "Mode", ["Manual", "Auto"])
    point, _ = await new_struct(server, 1, "Point", [new_struct_field("X", kinds.Int16)])
    choices = [new_struct_field("High", kinds.Float), new_struct_field("Off", kinds.Boolean)]
    limit, _ = await new_struct(server, 1, "Limit", choices, is_union=True)
    fields = [
        new_struct_field("Mode", mode),
        new_struct_field("Points", point, array=True),
        new_struct_field("Limit", limit),
        new_struct_field("Note", kinds.String, optional=True),
    ]
    recipe, _ = await new_struct(server, 1, "Recipe", fields)
    await server.load_data_type_definitions()
    off = ua.Limit()
    off.Off = True
    value = ua.Recipe(Mode=ua.Mode.Auto, Points=[ua.Point(X=1), ua.Point(X=-1)], Limit=off)
    await add(server, "Recipe", recipe.nodeid, -1, ua.Variant(value, kinds.ExtensionObject))


class Users(UserManager):
    def get_user(self, iserver, username=None, password=None, certificate=None):
        is_known = username is None or (username, password) == ("operator", "s3cret;x")
        return User(role=UserRole.User) if is_known else None


async def secure(server, directory):
    uri = "urn:plant:PyBench"
    await server.set_application_uri(uri)
    # Larger than ours, so that the two sides pad differently.
    certificate, key = write_identity(directory, "PyBench", uri, bits=4096)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.set_security_policy(list(ua.SecurityPolicyType))
    if lifetime := os.environ.get("TOKEN_LIFETIME_MS"):
        grant = SecureConnection.open

        def grant_briefly(connection, request, *rest):
            request.RequestedLifetime = int(lifetime)
            return grant(connection, request, *rest)

        SecureConnection.open = grant_briefly


async def main(directory, port, host="127.0.0.1"):
    url = f"opc.tcp://{host}:{port}"
    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint(url)
    server.set_server_name("PyBench")
    await secure(server, directory)
    await add_variables(server)
    await add_method(server)
    await add_recipe(server)
    async with server:
        print("ready", json.dumps({"bench": url}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
