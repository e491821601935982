"""Three replicas behind a real Envoy, as deploy/kubernetes/fleet has them, and 30 devices."""

import itertools
import json
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import grpc
import pytest
from callers import Authority, Caller
from fdi.opcua.v1 import communication_pb2 as api
from harness import NOT_SENT, Devices, eventually, good
from kubernetes import Manifests, Pod
from sandbox import HERE, Host, Sandbox

READ, WRITE = (f"SERVICE_CODE={code} NODEID=ns=1;s=Valve" for code in ["01", "02"])
TOKEN = "a-token-of-the-fdi-host-for-this-test"
# What a careless host might send. Envoy must not obey.
RETRY = [
    ("x-envoy-retry-on", "5xx,reset"),
    ("x-envoy-retry-grpc-on", "unavailable"),
    ("x-envoy-max-retries", "100"),
]


class Ledger(Devices):
    def events(self, kind):
        lines = self.log.read_text().splitlines(keepends=True)
        whole = (json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n"))
        # The tests' own address is that of the scan which made the trust list.
        return [line for line in whole if line["event"] == kind and line["peer"] != HERE]

    def owners(self):
        """The replica from which each device got its latest Write."""
        return {write["url"]: write["peer"] for write in self.events("write")}


@pytest.fixture
def fleet(identity, tmp_path):
    with ExitStack() as running:
        devices = running.enter_context(Ledger(tmp_path, "fleet.js", HERE, 30))
        urls, authority = list(devices.urls.values()), Authority()
        created = {
            "fdi-opcua-identity": identity.files,
            "fdi-opcua-trusted": identity.trust(urls[0]),
            "fdi-opcua-tls": authority.secret("fdi-opcua-replicas"),
            "fdi-opcua-proxy-tls": authority.secret("fdi-opcua-proxy", "fdi-opcua"),
            "fdi-opcua-callers": {"fdi-host": TOKEN.encode()},
        }
        manifests = Manifests("fleet", created)
        spec = manifests.workloads()["fdi-opcua"]
        pods = {
            f"fdi-opcua-{number}.{spec['serviceName']}": Pod(
                tmp_path / str(number), manifests, "fdi-opcua"
            )
            for number in range(spec["replicas"])
        }
        replicas = {pod.host.address: running.enter_context(pod.start()) for pod in pods.values()}
        names = {name: pod.host.address for name, pod in pods.items()}
        proxy = Pod(tmp_path / "proxy", manifests, "fdi-opcua-proxy", names=names)
        running.enter_context(proxy.start()).find("(starting workers)")
        target, tls = f"{proxy.host.address}:{proxy.ports['grpc']}", authority.secret("fdi-host")
        host = Caller(target, tls, [("authorization", f"Bearer {TOKEN}"), *RETRY])
        grpc.channel_ready_future(host.channel).result(60)
        yield SimpleNamespace(
            devices=devices, urls=urls, replicas=replicas, proxy=proxy, host=host, tls=tls
        )


@contextmanager
def load(fleet):
    """Writes numbers of their own to every device, and gives each Write's start, end and result."""
    numbers, stop, writes = itertools.count(1), threading.Event(), []

    def keep_writing(url):
        while not stop.wait(0.02):
            write = SimpleNamespace(
                url=url, value=next(numbers), start=time.monotonic(), result=None
            )
            with suppress(grpc.RpcError):
                write.result = fleet.host.transfer(url, WRITE, value={"int_value": write.value})
            write.end, write.is_good = (
                time.monotonic(),
                bool(write.result) and write.result.status.name == "Good",
            )
            writes.append(write)

    with ThreadPoolExecutor(len(fleet.urls)) as pool:
        tasks = [pool.submit(keep_writing, url) for url in fleet.urls]
        try:
            yield writes
        finally:
            stop.set()
    for task in tasks:
        task.result()


def first_answers(writes, since):
    """When each device first answered a Write that began after `since`."""
    return {
        each.url: each.end for each in reversed(writes[:]) if each.is_good and each.start > since
    }


def test_a_killed_replica_moves_only_its_devices_and_no_write_runs_twice(fleet):
    devices, host = fleet.devices, fleet.host
    for url in fleet.urls:
        host.rpc.Connect(
            api.ConnectRequest(address=url, relation_id=url), timeout=30, metadata=host.headers(url)
        )
    with load(fleet) as writes:
        eventually(lambda: len(first_answers(writes, 0)) == 30 and len(writes) > 300)
        before = devices.owners()
        assert set(before.values()) == set(fleet.replicas)
        victim = Counter(before.values()).most_common(1)[0][0]
        killed = time.monotonic()
        fleet.replicas[victim].signal(signal.SIGKILL)
        eventually(lambda: len(first_answers(writes, killed + 0.1)) == 30)
        recovery = max(first_answers(writes, killed + 0.1).values()) - killed
        count = len(writes)
        eventually(lambda: len(writes) > count + 300)

    lost = {url for url, owner in before.items() if owner == victim}
    print(f"{len(lost)} devices moved in {recovery:.1f} s, among {len(writes)} Writes")
    assert {url for url, owner in devices.owners().items() if owner != before[url]} == lost
    assert {write.url for write in writes if not write.is_good} == lost
    assert recovery < 5

    ran = Counter((write["url"], write["value"]) for write in devices.events("write"))
    assert max(ran.values()) == 1
    for write in writes:
        if write.is_good or (write.result and write.result.delivery == NOT_SENT):
            assert ran[write.url, write.value] == write.is_good
    # Otherwise a retry would have had nothing to repeat.
    assert any(ran[write.url, write.value] for write in writes if not write.is_good)

    sessions = devices.events("session")
    assert {session["client"] for session in sessions} == {"urn:plant.example:fdi-opcua"}
    assert Counter(session["url"] for session in sessions) == {
        url: 1 + (url in lost) for url in fleet.urls
    }

    for url in fleet.urls:
        if url in lost:
            with pytest.raises(grpc.RpcError) as refusal:
                host.transfer(url, READ, device={"relation_id": url})
            assert refusal.value.code() == grpc.StatusCode.NOT_FOUND
            host.rpc.Connect(
                api.ConnectRequest(address=url, relation_id=url),
                timeout=30,
                metadata=host.headers(url),
            )
        good(host.transfer(url, READ, device={"relation_id": url}))


def test_the_command_line_names_its_device_and_a_call_that_does_not_is_refused(fleet, tmp_path):
    for name, content in fleet.tls.items():
        (tmp_path / name).write_bytes(content)
    mounts = [(tmp_path, "/tls", True)]
    names = {"fdi-opcua": fleet.proxy.host.address}
    engineer = Sandbox(tmp_path, Host(), mounts, {"FDI_OPCUA_TOKEN": TOKEN}, names)
    flags = ["--server", "https://fdi-opcua:50051", "--tls-ca", "/tls/ca.crt"]
    flags += ["--tls-certificate", "/tls/tls.crt", "--tls-key", "/tls/tls.key"]
    for url in fleet.urls[:5]:
        good(fleet.host.transfer(url, READ))
        for words in [
            ["write", url, "ns=1;s=Valve", "5"],
            ["read", url, "ns=1;s=Valve"],
            ["watch", url, "ns=1;s=Valve", "--count", "1"],
            ["browse", url],
        ]:
            done = engineer.run("fdi-opcua", *words, *flags)
            assert done.returncode == 0, done.stderr

    request = api.TransferRequest(device={"address": fleet.urls[-1]}, command={"header": READ})
    with pytest.raises(grpc.RpcError) as refusal:
        fleet.host.rpc.Transfer(request, timeout=30, metadata=fleet.host.metadata)
    assert "add the header x-fdi-device" in refusal.value.details()
    assert [session["url"] for session in fleet.devices.events("session")] == fleet.urls[:5]
