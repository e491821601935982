"""Sessions as the devices count them."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from asyncua import Client
from fdi.opcua.v1 import communication_pb2 as api
from harness import Devices, Service, eventually, free_port, good, plain, unsecured


def session_count(url):
    """By node-opcua's diagnostics, without the session that asks."""

    async def count():
        async with Client(url) as client:
            return await client.get_node("i=2277").read_value() - 1

    return asyncio.run(count())


def test_fifty_first_callers_of_any_spelling_make_one_session_which_sigterm_closes(tmp_path):
    with Devices(tmp_path, "restartable.js", free_port()) as devices, Service(tmp_path) as service:
        url = devices.urls["bench"]
        by_name = url.replace("127.0.0.1", "LocalHost")
        spellings = [unsecured(url), f"{url}/;1", f"{url}/any;;none", f"{by_name};None", f"{url};1"]
        with ThreadPoolExecutor(50) as callers:
            list(callers.map(lambda address: good(service.read(address, "Int16")), spellings * 10))
        assert session_count(url) == 1
        assert service.stop() == 0
        assert session_count(url) == 0


@pytest.mark.parametrize("script", ["restartable.js", "bench.py"])
def test_a_relation_outlives_a_restart_of_its_device(service, tmp_path, script):
    port = free_port()
    with Devices(tmp_path, script, port) as devices:
        request = api.ConnectRequest(address=unsecured(devices.urls["bench"]))
        relation = {"relation_id": service.rpc.Connect(request, timeout=30).relation_id}
        good(service.write(relation, "Int16", {"int_value": 1}))
        devices.child.kill()

    def read():
        try:
            return service.read(relation, "Int16").value.int_value
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.UNAVAILABLE
            return None

    assert not read()
    with Devices(tmp_path, script, port):
        assert eventually(read) == 7
        service.rpc.Disconnect(api.DisconnectRequest(**relation))


def test_a_batch_keeps_its_order(service, bench):
    def write(number):
        return {"header": "SERVICE_CODE=02 NODEID=ns=1;s=Int32", "value": {"int_value": number}}

    read = {"header": "SERVICE_CODE=01 NODEID=i=85 NODEPATH=/1:Int32"}
    commands = [write(1), *[read] * 3000, write(7), read]
    request = api.TransferBatchRequest(device={"address": bench}, commands=commands)
    results = service.rpc.TransferBatch(request, timeout=60).results
    assert [plain(good(result).value) for result in results] == [None, *[1] * 3000, None, 7]
