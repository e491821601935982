"""asyncua with the faults of devices in the field: python quirky.py DIRECTORY PORT"""

import asyncio
import json
import sys

from asyncua import Server, ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.server.internal_session import InternalSession
from asyncua.ua import ua_binary, uaerrors
from pki import write_identity

URI = "urn:plant:Quirky"
ADVERTISED_LIMIT, REAL_LIMIT = 100, 30
# It goes out as Latin-1.
LATIN_1 = "Tür"


def refuse(status):
    async def refusing(*_arguments, **_options):
        raise uaerrors.UaStatusCodeError(status)

    return refusing


def misbehave(issuer):
    read, write = InternalSession.read, InternalSession.write
    pack, to_der = ua_binary.Primitives.String.pack, uacrypto.der_from_x509

    async def read_few(session, request):
        if session.external and len(request.NodesToRead) > REAL_LIMIT:
            raise uaerrors.BadTooManyOperations
        return await read(session, request)

    async def write_bare(session, request):
        values = [node.Value for node in request.NodesToWrite]
        if session.external and any(v.SourceTimestamp or v.ServerTimestamp for v in values):
            return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)] * len(values)
        return await write(session, request)

    def pack_latin_1(text):
        return b"\x03\0\0\0" + text.encode("latin-1") if text == LATIN_1 else pack(text)

    InternalSession.read, InternalSession.write = read_few, write_bare
    unsupported = refuse(ua.StatusCodes.BadServiceUnsupported)
    InternalSession.translate_browsepaths_to_nodeids = unsupported
    InternalSession.create_subscription = unsupported
    ua_binary.Primitives.String.pack = staticmethod(pack_latin_1)

    # Its own certificate has another appended wherever it is sent, the OPN header included.
    def with_issuer(certificate):
        is_own = certificate is not None and "CN=Quirky" in certificate.subject.rfc4514_string()
        return to_der(certificate) + (issuer if is_own else b"")

    def with_chain(policy, *arguments, **options):
        make_policy(policy, *arguments, **options)
        # Signatures cover the leaf alone (OPC UA Part 4, 5.7.3).
        policy.host_certificate = policy.host_certificate.removesuffix(issuer)
        policy.host_certificate_chain = [issuer]

    make_policy = SecurityPolicyBasic256Sha256.__init__
    uacrypto.der_from_x509, SecurityPolicyBasic256Sha256.__init__ = with_issuer, with_chain


async def add_nodes(server):
    async def add(name, variant, namespace=1, **options):
        node_id, browse_name = ua.NodeId(name, namespace), ua.QualifiedName(name, namespace)
        node = await server.nodes.objects.add_variable(node_id, browse_name, variant, **options)
        await node.set_writable()
        return node

    for number in range(2, 13):
        await server.register_namespace(f"urn:plant:{number}")
    for name in ['"DB"."x"[2]', "液位"]:
        await add(name, name, namespace=12)
    for number in range(200):
        await add(f"N{number}", number)
    await add("Latin", LATIN_1)
    tag = await server.get_node(ua.ObjectIds.String).add_data_type("ns=1;s=TagType", "1:TagType")
    await add("Tag", "", datatype=tag.nodeid)
    await add("Bytes", ua.Variant([0], ua.VariantType.Byte), datatype=ua.NodeId(ua.ObjectIds.Byte))
    await server.get_node("ns=1;s=Bytes").write_value_rank(1)
    for status in ["GoodLocalOverride", "UncertainLastUsableValue", "BadSensorFailure"]:
        value = ua.DataValue(ua.Variant(5), ua.StatusCode(getattr(ua.StatusCodes, status)))
        await server.write_attribute_value((await add(status, 0)).nodeid, value)
    limit = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
    await server.get_node(limit).write_value(ua.Variant(ADVERTISED_LIMIT, ua.VariantType.UInt32))

    runs = await add("Runs", "")

    async def run_slowly(parent):
        await runs.write_value(await runs.read_value() + parent.Identifier)
        await asyncio.sleep(2)
        return []

    first, second = [await server.nodes.objects.add_object(f"ns=1;s={n}", f"1:{n}") for n in "AB"]
    method = await first.add_method("ns=1;s=Slow", "1:Slow", run_slowly, [], [])
    await second.add_reference(method, ua.ObjectIds.HasComponent)


async def main(directory, port):
    misbehave(write_identity(directory, "Issuer", "urn:issuer")[0].read_bytes())
    server = Server()
    await server.init()
    await server.set_application_uri(URI)
    server.set_server_name("Quirky")
    server.set_endpoint("opc.tcp://plc.invalid:4840")
    server.socket_address = ("127.0.0.1", int(port))
    server.set_match_discovery_endpoint_url(False)
    server.set_match_discovery_client_ip(False)
    certificate, key = write_identity(directory, "Quirky", URI)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    kinds = ua.SecurityPolicyType
    server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
    await add_nodes(server)
    async with server:
        print("ready", json.dumps({"quirky": f"opc.tcp://127.0.0.1:{port}"}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
