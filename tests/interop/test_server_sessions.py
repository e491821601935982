"""Our server's channels, discovery, sessions and limits, with asyncua as the client."""

import time

import pytest
from asyncua import ua
from harness import eventually
from pki import write_identity
from ua_client import (
    CLIENT_URI,
    IDS,
    POLICIES,
    Channel,
    fault,
    invocation,
    nid,
    run,
    status,
    target,
    typed,
    way,
)
from ua_servers import Port

pytest_plugins = ["server_fixtures"]
STATE = IDS.Server_ServerStatus_State
SECURITIES = [(None, "None_"), *((p, m) for p in POLICIES for m in ["Sign", "SignAndEncrypt"])]
WAIT = invocation("", "Wait", typed("UInt32", 60_000))


@pytest.mark.parametrize(("policy", "mode"), SECURITIES)
def test_large_messages_are_chunked_both_ways_across_renewals(
    simulator, host_identity, policy, mode
):
    with Channel(simulator.url, policy, mode, host_identity).log_in() as session:
        tokens = set()
        for size in [65_400, 65_535, 400_001]:
            blob = typed("ByteString", (bytes(range(251)) * 2000)[:size])
            pending = session.start("Call", MethodsToCall=[invocation("", "Echo", blob)])
            run(session.client.open_secure_channel(renew=True))
            assert pending.finish().Results[0].OutputArguments == [blob]
            assert session.value(STATE) == 0
            tokens.add(session.protocol._connection.security_token.TokenId)
        assert len(tokens) == 3


def test_a_renewed_channel_outlives_one_that_is_not(simulator, host_identity):
    security = simulator.url, POLICIES[0], "SignAndEncrypt", host_identity
    with Channel(*security).log_in() as kept:
        kept.client.secure_channel_timeout = 3000
        run(kept.client.open_secure_channel(renew=True))
        assert kept.client.secure_channel_timeout == 3000
        with Channel(*security, secure_channel_timeout=3000) as lapsed:

            def has_lapsed():
                run(kept.client.open_secure_channel(renew=True))
                return kept.value(STATE) == 0 and lapsed.protocol.is_closed

            eventually(has_lapsed, 20)
        assert kept.value(STATE) == 0


@pytest.mark.parametrize("limit", [{"max_messagesize": 70_000}, {"max_chunkcount": 1}])
def test_a_response_keeps_to_the_limits_of_the_hello(simulator, limit):
    with Channel(simulator.url, **limit).log_in() as session:
        blob = typed("ByteString", bytes(100_000))
        assert fault(session.call, "", "Echo", blob) == "BadResponseTooLarge"
        assert session.value(STATE) == 0


def test_discovery_needs_no_session_and_follows_its_filters(simulator, session):
    with Channel(simulator.url) as channel:
        endpoints = channel.ask("GetEndpoints", EndpointUrl="opc.tcp://alias:1").Endpoints
        assert {endpoint.EndpointUrl for endpoint in endpoints} == {"opc.tcp://alias:1"}
        endpoints = channel.ask("GetEndpoints", EndpointUrl=simulator.url).Endpoints
        assert [e.UserIdentityTokens for e in endpoints] == [
            e.UserIdentityTokens for e in session.created.ServerEndpoints
        ]
        assert channel.ask("GetEndpoints", ProfileUris=["urn:other"]).Endpoints == []
        profile = [endpoints[0].TransportProfileUri]
        assert len(channel.ask("GetEndpoints", ProfileUris=profile).Endpoints) == len(endpoints)
        [server] = channel.ask("FindServers", EndpointUrl=simulator.url).Servers
        assert server == endpoints[0].Server
        assert session.value(IDS.Server_ServerArray) == [server.ApplicationUri]
        assert session.value(IDS.Server_NamespaceArray)[1] == server.ApplicationUri
        assert channel.ask("FindServers", ServerUris=["urn:other"]).Servers == []


def test_services_need_an_activated_session(simulator):
    with Channel(simulator.url) as channel:
        assert fault(channel.read, STATE) == "BadSessionIdInvalid"
        assert len(channel.create().created.ServerNonce) >= 32
        assert fault(channel.read, STATE) == "BadSessionNotActivated"
    with Channel(simulator.url).log_in() as session:
        session.ask("CloseSession")
        assert fault(session.read, STATE) in ("BadSessionIdInvalid", "BadSessionClosed")


def test_a_session_moves_only_to_a_channel_of_the_same_application(
    simulator, host_identity, tmp_path
):
    def channel(identity=host_identity):
        return Channel(simulator.url, POLICIES[0], identity=identity)

    stranger = write_identity(tmp_path, "stranger", CLIENT_URI)
    with channel().create() as old, channel() as new, channel(stranger) as other:
        # Part 4, 5.7.3.1: the first activation is on the channel that created it.
        assert fault(new.adopt(old).activate) != "Good"
        old.activate()
        assert fault(other.adopt(old).activate) != "Good"
        assert fault(new.adopt(old).read, STATE) != "Good"
        assert old.value(STATE) == 0
        assert new.activate().value(STATE) == 0
        assert fault(old.read, STATE) in ("BadSecureChannelIdInvalid", "BadSessionIdInvalid")
        # Its nonce has been used.
        assert fault(old.activate) == "BadApplicationSignatureInvalid"
        assert new.value(STATE) == 0


def test_cancel_ends_only_the_request_of_its_own_session_that_it_names(simulator, session):
    first, second = (session.start("Call", MethodsToCall=[WAIT]) for _ in range(2))
    with Channel(simulator.url).log_in() as other:
        assert other.ask("Cancel", RequestHandle=second.handle + 1000).CancelCount == 0
        assert other.ask("Cancel", RequestHandle=first.handle).CancelCount == 0
    for pending in [second, first]:
        assert session.ask("Cancel", RequestHandle=pending.handle).CancelCount == 1
        assert fault(pending.finish) == "BadRequestCancelledByClient"
    assert session.ask("Cancel", RequestHandle=first.handle).CancelCount == 0


def test_an_idle_session_ends_at_its_timeout(tmp_path):
    with Port(tmp_path) as port, Channel(port.url, session_timeout=1000).log_in() as idle:
        timeout = idle.created.RevisedSessionTimeout / 1000

        def has_ended():
            time.sleep(timeout * 1.5)
            return fault(idle.read, STATE) == "BadSessionIdInvalid"

        eventually(has_ended, 4 * timeout + 10)


UNSUPPORTED = """AddNodes AddReferences DeleteNodes DeleteReferences QueryFirst QueryNext
    HistoryRead HistoryUpdate RegisterServer RegisterServer2 FindServersOnNetwork"""


def test_other_services_are_unsupported(session):
    faults = {service: fault(session.ask, service) for service in UNSUPPORTED.split()}
    assert faults == dict.fromkeys(faults, "BadServiceUnsupported")
    assert session.value(STATE) == 0


@pytest.mark.parametrize(
    ("limit", "service", "field", "operation"),
    [
        ("Read", "Read", "NodesToRead", target(1, 1)),
        ("Write", "Write", "NodesToWrite", ua.WriteValue()),
        ("MethodCall", "Call", "MethodsToCall", invocation(0, 0)),
        ("Browse", "Browse", "NodesToBrowse", way(0)),
        ("RegisterNodes", "RegisterNodes", "NodesToRegister", nid(85)),
        (
            "TranslateBrowsePathsToNodeIds",
            "TranslateBrowsePathsToNodeIds",
            "BrowsePaths",
            ua.BrowsePath(),
        ),
    ],
)
def test_each_operation_limit_is_the_true_one(session, limit, service, field, operation):
    most = session.value(
        getattr(IDS, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{limit}")
    )
    faults = [fault(session.ask, service, **{field: [operation] * n}) for n in (0, most, most + 1)]
    assert faults == ["BadNothingToDo", "Good", "BadTooManyOperations"]


@pytest.mark.parametrize(
    ("limit", "make"),
    [
        ("MaxArrayLength", lambda n: typed("Boolean", [True] * n)),
        ("MaxStringLength", lambda n: typed("String", "x" * n)),
        ("MaxByteStringLength", lambda n: typed("ByteString", bytes(n))),
    ],
)
def test_a_value_of_the_stated_length_is_taken(session, limit, make):
    most = session.value(getattr(IDS, f"Server_ServerCapabilities_{limit}"))
    assert status(session.call("", "Echo", make(most))) == "Good"


def test_the_stated_number_of_continuation_points_is_kept(session):
    most = session.value(IDS.Server_ServerCapabilities_MaxBrowseContinuationPoints)
    results = session.browse(*[way("Doubles")] * (most + 1), most=1)
    assert [status(r) for r in results] == ["Good"] * most + ["BadNoContinuationPoints"]
    # Part 4, 7.9: those of earlier requests give way.
    assert session.browse(way("Doubles"), most=1)[0].ContinuationPoint
    oldest, newest = results[0].ContinuationPoint, results[-2].ContinuationPoint
    assert [status(r) for r in session.browse_next(oldest, newest)] == [
        "BadContinuationPointInvalid",
        "Good",
    ]
