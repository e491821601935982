"""`read --bare`, then `write` of that text. asyncua's client judges what the device then holds."""

import json
import subprocess

from asyncua import ua
from asyncua.sync import Client
from asyncua.ua.ua_binary import variant_to_binary
from harness import BINARY, Devices, unsecured

Type = ua.VariantType


def commands_for(service, url):
    def cli(verb, *words):
        command = [BINARY, verb, "--server", service.address, unsecured(url), *words]
        return subprocess.run(command, capture_output=True, timeout=120, check=False)

    return cli


def stored(client, node):
    """The value with its type, dimensions and locales, as bytes; None where it is Bad."""
    value = client.get_node(node).read_data_value(raise_on_bad_status=False)
    return variant_to_binary(value.Value) if value.StatusCode.is_good() else None


def store(client, node, variant):
    client.get_node(node).write_value(ua.DataValue(variant))


def test_the_conformance_address_space_is_written_back_unchanged(service, tmp_path):
    with Devices(tmp_path, "conformance.js") as devices:
        url = devices.urls["conformance"]
        cli = commands_for(service, url)
        listed = map(json.loads, cli("browse", "--depth", "20", "--json").stdout.splitlines())
        writable = [node["nodeId"] for node in listed if node.get("writable")]
        # The large arrays pass the 128 KiB that Linux allows one word.
        nodes = [node for node in writable if node.startswith("ns=2;") and "Large_" not in node]
        with Client(url, timeout=60) as client:
            store(client, "ns=2;s=Scalar_Simulation_Enabled", ua.Variant(False))
            before = {node: value for node in nodes if (value := stored(client, node))}
            words = cli("read", "--bare", *before).stdout.split(b"\n")[:-1]
            refused, changed = {}, {}
            for (node, value), word in zip(before.items(), words, strict=True):
                written = cli("write", node, "--", word)
                if written.returncode != 0:
                    refused[node] = written.stderr
                if stored(client, node) != value:
                    changed[node] = word
    print(f"{len(before)} readable of {len(nodes)}: {len(refused)} refused, {len(changed)} changed")
    assert len(before) > 400
    assert changed == {}
    # The device itself refuses one.
    assert len(refused) <= 1, refused


def test_values_that_look_alike_are_restored_as_they_were(service, bench_url):
    cli = commands_for(service, bench_url)
    texts = [None, "null", "", '"null"', '"a"', "[1]", "a\\n", "a\n", "\x1b\x9b\u2028"]
    named = [ua.LocalizedText("Tür", "de"), ua.LocalizedText("door", "en")]
    cases = [
        *[("String", ua.Variant(text, Type.String)) for text in texts],
        ("Strings", ua.Variant(texts, Type.String)),
        ("XmlElement", ua.Variant(ua.XmlElement(None))),
        ("LocalizedText", ua.Variant(ua.LocalizedText("null", "de"))),
        ("LocalizedTexts", ua.Variant(named)),
        ("Doubles", ua.Variant([-0.0, 1e-300, float("-inf")], Type.Double)),
    ]
    with Client(bench_url, timeout=60) as client:
        for name, variant in cases:
            node = f"ns=1;s={name}"
            usual = client.get_node(node).read_data_value().Value
            store(client, node, variant)
            before, word = stored(client, node), cli("read", node, "--bare").stdout.rstrip(b"\n")
            store(client, node, usual)
            written = cli("write", node, "--", word)
            after = stored(client, node)
            store(client, node, usual)
            assert (written.returncode, after) == (0, before), (word, written.stderr)
