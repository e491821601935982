"""Subscribe, vendors' structures and large values on both stacks."""

import pytest
from fdi.opcua.v1 import communication_pb2 as api
from harness import NOT_SENT, Devices, eventually, free_port, good, plain, unsecured


def subscribe(service, address, *places):
    commands = [{"header": f"SERVICE_CODE=01 {place}"} for place in places]
    request = api.SubscribeRequest(
        device={"address": address}, commands=commands, interval={"nanos": 50_000_000}
    )
    stream = service.rpc.Subscribe(request, timeout=180)
    return stream, (update for message in stream for update in message.updates)


@pytest.mark.parametrize("script", ["restartable.js", "bench.py"])
def test_a_subscription_reports_changes_and_an_outage_and_goes_on(service, tmp_path, script):
    port = free_port()
    with Devices(tmp_path, script, port) as devices:
        bench = unsecured(devices.urls["bench"])
        places = ["NODEID=i=85 NODEPATH=/1:Int16", "NODEID=ns=1;s=Curve INDEXRANGE=1:2"]
        stream, updates = subscribe(service, bench, *places)
        assert [plain(next(updates).result.value) for _ in places] == [7, [1, 2]]
        for number in range(3):
            good(service.write(bench, "Int16", {"int_value": number}))
            update = next(updates)
            assert (update.index, plain(good(update.result).value)) == (0, number)
        devices.child.kill()
    assert [next(updates).result.status.name for _ in places] == ["BadNoCommunication"] * 2
    with Devices(tmp_path, script, port):
        assert [plain(next(updates).result.value) for _ in places] == [7, [1, 2]]
        stream.cancel()


def test_node_opcua_counts_a_real_subscription_until_it_is_cancelled(service, plant):
    bench = unsecured(plant["bench"])

    def subscriptions():
        return plain(service.read(bench, "NODEID=i=2285").value)

    stream, updates = subscribe(service, bench, "NODEID=i=2258")
    assert len({plain(next(updates).result.value) for _ in range(3)}) == 3
    assert subscriptions() == 1
    stream.cancel()
    eventually(lambda: subscriptions() == 0)


def fields(**values):
    return {"structure_value": {"fields": [{"name": k, "value": v} for k, v in values.items()]}}


def test_a_vendor_structure_goes_both_ways(service, asyncua_url):
    bench = unsecured(asyncua_url)
    original = good(service.read(bench, "Recipe")).value
    assert plain(original) == {"Mode": 1, "Points": [{"X": 1}, {"X": -1}], "Limit": {"Off": True}}

    changed = fields(
        Mode={"string_value": "Manual"},
        Points={"array_value": {}},
        Limit=fields(High={"double_value": 2.5}),
        Note={"string_value": "ü"},
    )
    good(service.write(bench, "Recipe", changed))
    expected = {"Mode": 0, "Points": [], "Limit": {"High": 2.5}, "Note": "ü"}
    assert plain(service.read(bench, "Recipe").value) == expected
    good(service.write(bench, "Recipe", original))
    assert service.read(bench, "Recipe").value == original

    refused = service.write(bench, "Recipe", fields(Mode={"int_value": 0}))
    assert (refused.delivery, "needs the field Points" in refused.status.message) == (
        NOT_SENT,
        True,
    )


def test_a_structure_of_a_companion_model_goes_both_ways(service, plant):
    skid = unsecured(plant["skid"])
    original = good(service.read(skid, "Transfer")).value
    assert original.structure_value.type_name == "TransferResultDataDataType"
    assert plain(original)["ParameterDefs"][0]["NodePath"] == ["1:Level"]
    original.structure_value.fields[0].value.int_value = 5
    good(service.write(skid, "Transfer", original))
    assert service.read(skid, "Transfer").value == original


def test_a_text_of_a_megabyte_goes_both_ways(service, bench):
    text = "0123456789" * 100_000
    good(service.write(bench, "Text", {"string_value": text}))
    assert plain(good(service.read(bench, "Text")).value) == text
