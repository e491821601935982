"""asyncua as a blocking client that sends each request as it is given, and none of its own."""

import asyncio
import threading
from contextlib import suppress
from types import SimpleNamespace

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary

A, IDS, TYPE = ua.AttributeIds, ua.ObjectIds, ua.VariantType
CLIENT_URI = "urn:test:host"
POLICIES = ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
# It only keeps a failing test from hanging.
PATIENCE = 30
LOOP = asyncio.new_event_loop()
threading.Thread(target=LOOP.run_forever, daemon=True).start()


def run(coroutine):
    return asyncio.run_coroutine_threadsafe(coroutine, LOOP).result(2 * PATIENCE)


def nid(node):
    """A number is of namespace 0, and a bare name is below the simulator's Test object."""
    if isinstance(node, str):
        return ua.NodeId.from_string(node if "=" in node else f"ns=5;s=Test.{node}".rstrip("."))
    if isinstance(node, int):
        return ua.NodeId(node)
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def status(result):
    """The name of a status, or of a result's, without its info bits."""
    return ua.StatusCode(getattr(result, "StatusCode", result).value & 0xFFFF0000).name


def statuses(results):
    return [status(result) for result in results]


def fault(action, *arguments, **options):
    """The name of the status with which the whole request fails, or Good."""
    try:
        action(*arguments, **options)
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


def typed(kind, value):
    return ua.Variant(value, TYPE[kind])


def target(node, attribute=A.Value, part=None, **more):
    return ua.ReadValueId(nid(node), attribute, part, **more)


def way(node, kind=0, direction=0, subtypes=True, classes=0, fields=63):
    return ua.BrowseDescription(nid(node), direction, nid(kind), subtypes, classes, fields)


def invocation(holder, method, *arguments):
    return ua.CallMethodRequest(nid(holder), nid(method), list(arguments))


class Channel:
    """`identity` is the paths of the application's certificate and key.

    With `server`, its certificate, the endpoint need not be one that it offers.
    """

    def __init__(
        self, url, policy=None, mode="SignAndEncrypt", identity=None, server=None, **settings
    ):
        async def connect():
            self.client = client = Client(url, timeout=PATIENCE)
            client.application_uri, client.uaclient.pre_request_hook = CLIENT_URI, None
            vars(client).update(settings)
            if policy:
                kind = getattr(security_policies, f"SecurityPolicy{policy}")
                await client.set_security(
                    kind, *identity, None, server, ua.MessageSecurityMode[mode]
                )
            await client.connect_sessionless()
            self.protocol = client.uaclient.protocol

        self.has_session = False
        run(connect())

    def create(self):
        self.created, self.has_session = run(self.client.create_session()), True
        return self

    def activate(self, user=None, password=None, certificate=None, locales=("en",)):
        client, client._locale = self.client, list(locales)
        if certificate:
            run(client.load_client_certificate(certificate[0]))
            run(client.load_private_key(certificate[1]))
        run(client.activate_session(user, password, certificate and client.user_certificate))
        return self

    def log_in(self, *login, **options):
        try:
            return self.create().activate(*login, **options)
        except Exception:
            self.close()
            raise

    def adopt(self, other):
        """Takes the other's session, which is yet to be activated here."""
        self.protocol.authentication_token = other.protocol.authentication_token
        self.client._server_nonce = other.client._server_nonce
        self.client._policy_ids = other.client._policy_ids
        self.has_session = True
        return self

    def start(self, service, hint=PATIENCE, diagnostics=0, **fields):
        """Sends a request. Gives its handle, and a function that waits for its response."""
        request = getattr(ua, f"{service}Request")()
        request.RequestHeader.ReturnDiagnostics = diagnostics
        for name, value in fields.items():
            holder = getattr(request, "Parameters", request)
            assert hasattr(holder, name), name
            setattr(holder, name, value)

        async def send():
            return self.protocol._send_request(request, hint)

        def finish():
            data = run(asyncio.wait_for(answer, PATIENCE))
            self.protocol.check_answer(data, service)
            response = struct_from_binary(getattr(ua, f"{service}Response"), data)
            response.ResponseHeader.ServiceResult.check()
            assert response.ResponseHeader.RequestHandle == request.RequestHeader.RequestHandle
            assert not len(data), "bytes follow the response"
            return getattr(response, "Parameters", response)

        answer = run(send())
        return SimpleNamespace(handle=request.RequestHeader.RequestHandle, finish=finish)

    def ask(self, service, **fields):
        return self.start(service, **fields).finish()

    def read(self, node, attribute=A.Value, part=None, **fields):
        return self.ask("Read", NodesToRead=[target(node, attribute, part)], **fields).Results[0]

    def value(self, *place):
        result = self.read(*place)
        assert status(result) == "Good"
        return result.Value.Value

    def write(self, node, value, part=None, attribute=A.Value):
        value = value if isinstance(value, ua.DataValue) else ua.DataValue(value)
        write = ua.WriteValue(nid(node), attribute, part, value)
        return status(self.ask("Write", NodesToWrite=[write]).Results[0])

    def call(self, *words, **options):
        return self.ask("Call", MethodsToCall=[invocation(*words)], **options).Results[0]

    def browse(self, *ways, most=0):
        fields = {"NodesToBrowse": list(ways), "RequestedMaxReferencesPerNode": most}
        return self.ask("Browse", **fields).Results

    def browse_next(self, *points, release=False):
        fields = {"ContinuationPoints": list(points), "ReleaseContinuationPoints": release}
        return self.ask("BrowseNext", **fields).Results

    def drop(self):
        """As a broken cable does."""
        LOOP.call_soon_threadsafe(self.client.disconnect_socket)

    def close(self):
        if self.has_session:
            with suppress(ua.UaError, ConnectionError):
                self.ask("CloseSession", DeleteSubscriptions=True)
        self.drop()

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.close()


def parameters(handle=0, queue=100, oldest=True, only=None, interval=0):
    return ua.MonitoringParameters(handle, interval, only, queue, oldest)


class Subscription:
    def __init__(self, session, **fields):
        defaults = {
            "RequestedPublishingInterval": 10,
            "RequestedLifetimeCount": 100_000,
            "RequestedMaxKeepAliveCount": 2,
            "PublishingEnabled": True,
        }
        self.session, self.revised = session, session.ask("CreateSubscription", **defaults | fields)
        self.id = self.revised.SubscriptionId

    def ask(self, service, **fields):
        return self.session.ask(service, SubscriptionId=self.id, **fields)

    def monitor(self, node, attribute=A.Value, part=None, mode=2, **options):
        item = ua.MonitoredItemCreateRequest(
            target(node, attribute, part), mode, parameters(**options)
        )
        return self.ask("CreateMonitoredItems", ItemsToCreate=[item]).Results[0]

    def drain(self):
        """The notifications up to the next keep-alive."""
        found = []
        while data := self.session.ask("Publish").NotificationMessage.NotificationData:
            for part in data:
                found += getattr(part, "MonitoredItems", None) or getattr(part, "Events", [part])
        return found

    def values(self):
        return [change.Value.Value.Value for change in self.drain()]
