"""The image's final stage, built from dist/fdi-opcua and run by podman. For .ci/release."""

import json
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager

import pytest
from callers import Caller
from harness import eventually
from sandbox import HERE, ROOT, Host


@pytest.fixture(scope="module")
def podman(tmp_path_factory):
    """With a store of its own, which has the image."""
    store = tmp_path_factory.mktemp("podman")
    flags = ["--root", store, "--storage-driver", "vfs", "--runtime", "runc"]
    flags += ["--cgroup-manager", "cgroupfs", "--events-backend", "none"]

    def run(*words, check=True):
        command = ["podman", *flags, *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
        assert done.returncode == 0 or not check, done.stderr
        return done

    # The OCI format has no health check.
    build = ["build", "--format", "docker", "--pull=never", "--build-arg", "BINARY=prebuilt"]
    run(*build, "--tag", "fdi-opcua", "--file", ROOT / "docker/Dockerfile", ROOT)
    return run


@contextmanager
def container(podman, *flags):
    host = Host()
    hardened = ["--read-only", "--read-only-tmpfs=false", "--cap-drop", "ALL"]
    hardened += ["--security-opt", "no-new-privileges"]
    hardened += ["--ulimit", "nofile=4096:4096", "--ulimit", "nproc=4096:4096"]
    hardened += ["--network", f"ns:/run/netns/{host.name}", "--http-proxy=false", "--pull=never"]
    podman("run", "--detach", "--name", host.name, *hardened, *flags)
    try:
        yield host
    finally:
        podman("rm", "--force", host.name)


class Resolver(socketserver.BaseRequestHandler):
    """Answers every question for an IPv4 address with the tests' own."""

    def handle(self):
        query, port = self.request
        question = query[12 : query.index(0, 12) + 5]
        record = bytes.fromhex("c00c 0001 0001 00000000 0004") + socket.inet_aton(HERE)
        answers = [record] if question.endswith(b"\0\1\0\1") else []
        header = query[:2] + bytes.fromhex(f"8180 0001 {len(answers):04x} 0000 0000")
        port.sendto(b"".join([header, question, *answers]), self.client_address)


@pytest.fixture
def dns():
    with socketserver.UDPServer((HERE, 53), Resolver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield HERE
        server.shutdown()


def is_healthy(podman, host):
    return podman("healthcheck", "run", host.name, check=False).returncode == 0


def test_the_image_is_small_and_has_no_simulator(podman):
    (image,) = json.loads(podman("image", "inspect", "fdi-opcua").stdout)
    print(f"the image has {image['Size'] / 1e6:.1f} MB")
    assert image["Size"] <= 20_000_000
    usage = subprocess.check_output([ROOT / "dist/fdi-opcua", "--help"], text=True)
    assert "  serve " in usage and "  simulate " not in usage


def test_it_writes_to_a_device_by_name_and_its_volume_keeps_the_trust(podman, plant, dns):
    serve = ["fdi-opcua", "serve", "--listen", "0.0.0.0:50051", "--insecure"]
    flags = ["--volume", "state:/var/lib/fdi-opcua", "--dns", dns, "--add-host", f"lt101:{HERE}"]
    identities = set()
    for trust in ["first-use", "strict"]:
        with container(podman, *flags, *serve, "--trust", trust) as host:
            eventually(lambda: is_healthy(podman, host))
            caller = Caller(f"{host.address}:50051")
            caller.round_trip(plant.replace(HERE, "lt101.plant.example"))
            caller.round_trip(plant.replace(HERE, "lt101") + ";1")
            identities.add(podman("exec", host.name, "fdi-opcua", "trust", "own").stdout)
            saving = ["exec", host.name, "fdi-opcua", "trust", "own", "--out", "/own.der"]
            assert "Read-only file system" in podman(*saving, check=False).stderr
            assert podman("top", host.name, "huser").stdout.split()[1:] == ["65532"]
            podman("stop", host.name)
            assert podman("wait", host.name).stdout == "0\n"
    assert len(identities) == 1


def test_it_is_healthy_as_it_comes_and_unhealthy_where_the_check_finds_no_service(podman):
    with container(podman, "fdi-opcua") as host:
        eventually(lambda: is_healthy(podman, host))
    with container(podman, "fdi-opcua", "serve", "--listen", "127.0.0.1:50052") as host:
        eventually(lambda: "listening" in podman("logs", host.name).stderr)
        assert not is_healthy(podman, host)
