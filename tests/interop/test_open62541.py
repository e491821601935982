"""Subscribe, a restart and Browse on open62541. The tests that take `bench` run on it too."""

import asyncio

import pytest
from asyncua import Client, ua
from fdi.opcua.v1 import communication_pb2 as api
from harness import Devices, Service, free_port, good, plain, unsecured

PLACES = ["NODEID=i=85 NODEPATH=/1:Int16", "NODEID=ns=1;s=Curve INDEXRANGE=1:2"]


def subscribe(service, address, places):
    commands = [{"header": f"SERVICE_CODE=01 {place}"} for place in places]
    request = api.SubscribeRequest(
        device={"address": address}, commands=commands, interval={"nanos": 50_000_000}
    )
    stream = service.rpc.Subscribe(request, timeout=180)
    return stream, (update for message in stream for update in message.updates)


def first_of_each(updates):
    results = {update.index: update.result for update in [next(updates) for _ in PLACES]}
    return [results[index] for index in range(len(PLACES))]


@pytest.mark.parametrize("security", ["1;None", "3;Aes256-Sha256-RsaPss"])
def test_a_subscription_reports_changes_and_an_outage_and_goes_on(tmp_path, security):
    port = free_port()
    with Service(tmp_path, "--trust", "first-use") as service:
        with Devices(tmp_path, "open62541.py", port) as devices:
            bench = f"{devices.urls['bench']};{security};Anonymous"
            stream, updates = subscribe(service, bench, PLACES)
            assert [plain(good(each).value) for each in first_of_each(updates)] == [7, [1, 2]]
            # The device's own count shows that this is no polling.
            assert plain(good(service.read(bench, "NODEID=i=2285")).value) == 1
            for number in range(3):
                good(service.write(bench, "Int16", {"int_value": number}))
                update = next(updates)
                assert (update.index, plain(good(update.result).value)) == (0, number)
            good(service.write(bench, "Curve INDEXRANGE=2", {"int_value": -2}))
            update = next(updates)
            assert (update.index, plain(good(update.result).value)) == (1, [1, -2])
            devices.child.kill()
        assert [each.status.name for each in first_of_each(updates)] == ["BadNoCommunication"] * 2
        with Devices(tmp_path, "open62541.py", port):
            assert [plain(good(each).value) for each in first_of_each(updates)] == [7, [1, 2]]
            stream.cancel()


def test_a_browse_finds_each_variable_that_another_client_finds_once(service, open62541_url):
    def lasting(variables):
        # Those with a numeric id in namespace 1 describe sessions, which come and go.
        return sorted(node_id for node_id in variables if not node_id.startswith("ns=1;i="))

    async def walk():
        async with Client(open62541_url) as client:
            classes, waiting = {}, [client.nodes.root]
            while waiting:
                for child in await waiting.pop().get_children_descriptions():
                    if (node_id := child.NodeId.to_string()) not in classes:
                        classes[node_id] = child.NodeClass
                        waiting.append(client.get_node(node_id))
            return [node_id for node_id, kind in classes.items() if kind == ua.NodeClass.Variable]

    device = {"address": unsecured(open62541_url)}
    nodes = service.rpc.Browse(
        api.BrowseRequest(device=device, node_id="i=84", depth=100), timeout=120
    )
    variables = [node.node_id for node in nodes if node.node_class == "Variable"]
    assert lasting(variables) == lasting(asyncio.run(walk()))
    assert "ns=1;s=Grid" in variables
