"""The sidecar and the shared service, started with what their manifests say."""

import json
import re
import shlex
import subprocess

import grpc
import pytest
from callers import Authority, Caller
from kubernetes import Manifests, Pod, render
from prometheus_client.openmetrics.parser import text_string_to_metric_families
from sandbox import HERE, ROOT

FOLDERS = sorted(folder.name for folder in (ROOT / "deploy/kubernetes").iterdir())


@pytest.mark.parametrize("name", FOLDERS)
def test_the_manifests_are_valid_and_restricted(name, tmp_path):
    (tmp_path / "all.yaml").write_text(render(name))
    done = subprocess.run(
        ["kubernetes-validate", "--strict", tmp_path / "all.yaml"],
        capture_output=True,
        text=True,
        check=False,
    )
    manifests = Manifests(name)
    assert (done.returncode, done.stdout.count(" passed ")) == (0, len(manifests.objects)), done

    for workload in manifests.workloads().values():
        pod = workload["template"]["spec"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for container in [*pod.get("initContainers", []), *pod["containers"]]:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }


def sidecar(directory):
    manifests = Manifests("sidecar", {"fdi-opcua-devices": {"operator": b"operator\n"}})
    return Pod(directory, manifests, "fdi-host", names={"lt101.plant.example": HERE})


def test_the_sidecar_serves_its_host_and_its_trust_outlives_the_pod(plant, tmp_path_factory):
    # A socket's path has at most 107 bytes.
    directory = tmp_path_factory.mktemp("pod")
    address = plant.replace(HERE, "lt101.plant.example") + ";;;UserName;@operator"
    pod = sidecar(directory)
    with pod.start() as process:
        host = Caller(f"unix:{pod.volumes['socket']}/api.sock")
        with pytest.raises(grpc.RpcError) as refusal:
            host.round_trip(address)
        remedy = re.search(r"then run: (.*)", refusal.value.details())[1]
        assert pod.sandbox.run(*shlex.split(remedy)).returncode == 0
        own = pod.sandbox.run("fdi-opcua", "trust", "own").stdout
        assert pod.sandbox.run("fdi-opcua", "health").stdout == "SERVING\n"
        assert process.stop() == 0

    pod = sidecar(directory)
    with pod.start() as process:
        Caller(f"unix:{pod.volumes['socket']}/api.sock").round_trip(address)
        assert pod.sandbox.run("fdi-opcua", "trust", "own").stdout == own != ""
    lines = [json.loads(line) for line in process.log.read_text().splitlines()]
    assert [line["user"] for line in lines if line.get("event") == "write"] == ["@operator"]


def test_the_shared_service_takes_only_its_hosts_certificate(plant, identity, tmp_path):
    authority = Authority()
    created = {
        "fdi-opcua-identity": identity.files,
        "fdi-opcua-tls": authority.secret("fdi-opcua"),
        "fdi-opcua-trusted": identity.trust(plant),
    }
    pod = Pod(tmp_path, Manifests("shared", created), "fdi-opcua")
    target = f"{pod.host.address}:{pod.ports['grpc']}"
    with pod.start() as process:
        Caller(target, authority.secret("fdi-host")).round_trip(plant)
        for stranger in [authority.secret("another"), {"ca.crt": authority.pem}]:
            with pytest.raises(grpc.RpcError) as refusal:
                Caller(target, stranger).round_trip(plant)
            assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED
        assert "add a unix: address" in pod.sandbox.run("fdi-opcua", "health").stderr

        families = text_string_to_metric_families(pod.host.get(pod.ports["admin"], "/metrics"))
        samples = {
            (sample.name, *sorted(sample.labels.values())): sample.value
            for family in families
            for sample in family.samples
        }
        assert samples["fdi_opcua_commands_total", "good", "write"] == 1
        expiry = samples["fdi_opcua_certificate_expiry_timestamp_seconds", "tls"]
        assert expiry == authority.expiry.timestamp()
    assert not re.search(r'"level":"(WARN|ERROR)"', process.log.read_text())
