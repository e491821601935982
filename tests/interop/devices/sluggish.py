"""A slow asyncua with pages, short tokens and Latin-1: python sluggish.py DIRECTORY PORT"""

import asyncio
import json
import os
import sys

from asyncua import Server, ua
from asyncua.common.connection import SecureConnection
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import PublishRequestData, UaProcessor
from asyncua.ua.ua_binary import struct_from_binary
from pki import write_identity

URI = "urn:plant:Sluggish"
# asyncua sends the surrogate as the one byte that it stands for.
LATIN_1 = "T\udcfcr"
POINTS = 5
BROWSE_NEXT = ua.NodeId(ua.ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
points, counts = {}, {"Sessions": 0, "Tokens": 0}


def page(references):
    result = ua.BrowseResult(References=references[:2])
    if references[2:] and len(points) == POINTS:
        return ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
    if references[2:]:
        result.ContinuationPoint = os.urandom(8)
        points[result.ContinuationPoint] = references[2:]
    return result


def page_and_dawdle():
    browse, read = InternalSession.browse, InternalSession.read
    process = UaProcessor._process_message

    async def browse_in_pages(session, request):
        results = await browse(session, request)
        if any(node.NodeId.Identifier == "Slow" for node in request.NodesToBrowse):
            await asyncio.sleep(0.8 * session.external)
        return [page(result.References) for result in results] if session.external else results

    async def browse_next(processor, kind, header, sequence, body):
        if kind != BROWSE_NEXT:
            return await process(processor, kind, header, sequence, body)
        request, response = (
            struct_from_binary(ua.BrowseNextParameters, body),
            ua.BrowseNextResponse(),
        )
        rests = [points.pop(point, []) for point in request.ContinuationPoints]
        if not request.ReleaseContinuationPoints:
            response.Parameters.Results = [page(rest) for rest in rests]
        processor.send_response(header.RequestHandle, sequence, response)
        return True

    async def read_slowly(session, request):
        dead = [node for node in request.NodesToRead if "Dead" in str(node.NodeId.Identifier)]
        await asyncio.sleep(len(dead) * session.external)
        return await read(session, request)

    InternalSession.browse, InternalSession.read = browse_in_pages, read_slowly
    UaProcessor._process_message = browse_next


def revise(lifetime):
    open_channel, activate = SecureConnection.open, InternalSession.activate_session
    subscribe = InternalSession.create_subscription

    def open_briefly(connection, request, server):
        counts["Tokens"] += 1
        request.RequestedLifetime = lifetime
        return open_channel(connection, request, server)

    def count_session(session, *arguments):
        counts["Sessions"] += session.external
        return activate(session, *arguments)

    async def subscribe_slowly(session, request, *arguments, **options):
        request.RequestedPublishingInterval = 1000
        return await subscribe(session, request, *arguments, **options)

    SecureConnection.open, InternalSession.activate_session = open_briefly, count_session
    InternalSession.create_subscription = subscribe_slowly
    PublishRequestData.has_timed_out = lambda *_: False


async def add_nodes(server):
    async def add(parent, identifier, value, name=None):
        browse_name = ua.QualifiedName(name or identifier, 1)
        node = await parent.add_variable(ua.NodeId(identifier, 1), browse_name, value)
        await node.set_writable()
        return node

    objects = server.nodes.objects
    slow, odd = [await objects.add_object(f"ns=1;s={n}", f"1:{n}") for n in ["Slow", "Odd"]]
    for number in range(12):
        await add(slow, f"Dead{number}", 0)
    await add(objects, "Healthy", 0)
    await add(odd, LATIN_1, 1, "Latin")
    await add(odd, "Tür", 2, "Twin")
    await add(odd, "Pointer", ua.NodeId(LATIN_1, 1))
    for name in counts:
        node = await add(objects, name, 0)
        server.set_attribute_value_callback(
            node.nodeid, lambda *_, name=name: ua.DataValue(ua.Variant(counts[name]))
        )


async def main(directory, port, lifetime="3600000"):
    page_and_dawdle()
    revise(int(lifetime))
    server = Server()
    await server.init()
    await server.set_application_uri(URI)
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    certificate, key = write_identity(directory, "Sluggish", URI)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    kinds = ua.SecurityPolicyType
    server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
    await add_nodes(server)
    async with server:
        print("ready", json.dumps({"sluggish": f"opc.tcp://127.0.0.1:{port}"}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
