"""Late answers, short tokens and Latin-1 ids, on an asyncua that has been given them."""

import time

import pytest
from fdi.opcua.v1 import communication_pb2 as api
from harness import Devices, Service, free_port, good, plain, unsecured

DEAD = [f"Dead{number}" for number in range(12)]


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    with Devices(tmp_path_factory.mktemp("sluggish"), "sluggish.py", free_port()) as devices:
        yield unsecured(devices.urls["sluggish"])


def reads(names):
    return [{"header": f"SERVICE_CODE=01 NODEID=ns=1;s={name}"} for name in names]


def count(service, device, name):
    return plain(good(service.read(device, name)).value)


def test_a_latin_1_id_is_listed_and_reached_and_is_not_its_twin(service, device):
    request = api.BrowseRequest(device={"address": device}, node_id="ns=1;s=Odd")
    nodes = {node.node_path: node for node in service.rpc.Browse(request, timeout=60)}
    values = {path: good(service.transfer(device, nodes[path].header)).value for path in nodes}
    expected = {"/1:Latin": 1, "/1:Twin": 2, "/1:Pointer": nodes["/1:Latin"].node_id}
    assert {path: plain(value) for path, value in values.items()} == expected
    good(service.write(device, "NODEID=ns=1;s=Odd NODEPATH=/1:Latin", {"int_value": 7}))
    assert plain(service.transfer(device, nodes["/1:Latin"].header).value) == 7
    assert count(service, device, "Tür") == 2


def test_late_pages_do_not_use_up_the_continuation_points(service, device):
    header = "SERVICE_CODE=01 NODEID=ns=1;s=Slow NODEPATH=/ ATTRIBUTE=BrowseName"
    request = api.TransferRequest(device={"address": device}, command={"header": header})
    for _ in range(6):
        # It is answered once the device is done with the last Browse.
        good(service.read(device, "Healthy"))
        assert service.rpc.Transfer(request, timeout=0.8).result.status.name != "Good"
    assert len(good(service.read(device, "NODEID=ns=1;s=Odd NODEPATH=/")).targets) == 3


def test_dead_tags_cost_neither_the_healthy_one_nor_the_session(service, device):
    sessions = count(service, device, "Sessions")
    request = api.SubscribeRequest(
        device={"address": device},
        commands=reads([*DEAD, "Healthy"]),
        interval={"nanos": 20_000_000},
    )
    stream = service.rpc.Subscribe(request, timeout=60)
    healthy = (u.result for message in stream for u in message.updates if u.index == len(DEAD))
    assert plain(good(next(healthy)).value) == 0
    batch = api.TransferBatchRequest(device={"address": device}, commands=reads(DEAD))
    for result in service.rpc.TransferBatch(batch, timeout=60).results:
        good(result)
    good(service.write(device, "Healthy", {"int_value": 1}))
    assert plain(good(next(healthy)).value) == 1
    stream.cancel()
    assert count(service, device, "Sessions") == sessions


def test_a_channel_that_is_renewed_while_idle_keeps_its_session(tmp_path):
    with (
        Devices(tmp_path, "sluggish.py", free_port(), 1000) as devices,
        Service(tmp_path, "--trust", "first-use") as service,
    ):
        url = devices.urls["sluggish"]
        tokens = count(service, url, "Tokens")
        # Its keep-alive comes after three seconds, under the last token that the device saw used.
        request = api.SubscribeRequest(
            device={"address": url}, commands=reads(["Healthy"]), interval={"seconds": 1}
        )
        stream = service.rpc.Subscribe(request, timeout=60)
        next(stream)
        time.sleep(4.5)
        assert count(service, url, "Tokens") >= tokens + 2
        assert count(service, url, "Sessions") == 1
        stream.cancel()
