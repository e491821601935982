"""Writes the first inputs of the target `requests` into a folder: sound requests of each kind."""

import struct
import sys
from pathlib import Path

# In the order of their type ids, which is how the target numbers them.
SERVICES = [
    "FindServers",
    "GetEndpoints",
    "CreateSession",
    "ActivateSession",
    "CloseSession",
    "Cancel",
    "Browse",
    "BrowseNext",
    "Translate",
    "Register",
    "Unregister",
    "Read",
    "Write",
    "Call",
    "CreateItems",
    "ModifyItems",
    "SetMode",
    "SetTriggering",
    "DeleteItems",
    "CreateSubscription",
    "ModifySubscription",
    "SetPublishingMode",
    "Publish",
    "Republish",
    "Transfer",
    "DeleteSubscriptions",
]
SUB = b"$SUB"


def u32(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}I", *numbers)


def text(content: str | bytes) -> bytes:
    raw = content.encode() if isinstance(content, str) else content
    return u32(len(raw)) + raw


def standard(number: int) -> bytes:
    return struct.pack("<BBH", 1, 0, number)


def own(name: str) -> bytes:
    return b"\x03\x05\x00" + text(f"Test{name}")


def structure(encoding: int, body: bytes) -> bytes:
    return standard(encoding) + b"\x01" + text(body)


def request(service: str, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return bytes([len(SERVICES) + SERVICES.index(service), len(body)]) + body


def attribute(node: bytes, number: int = 13, index_range: str = "") -> bytes:
    return node + u32(number) + text(index_range)


def monitor(target: bytes, content: bytes = bytes(3)) -> bytes:
    parameters = u32(1) + bytes(8) + content + u32(3) + b"\x01"
    return request("CreateItems", SUB, u32(2, 1), target, bytes(6), u32(2), parameters)


def write(target: bytes, value: bytes) -> bytes:
    return request("Write", u32(1), target, b"\x01", value)


def call(holder: bytes, method: bytes, *arguments: bytes) -> bytes:
    return request("Call", u32(1), holder, method, u32(len(arguments)), *arguments)


def frame(kind: bytes, body: bytes) -> bytes:
    return kind + u32(8 + len(body)) + body


def inputs() -> list[bytes]:
    publish, pump = request("Publish", u32(1), SUB, u32(1)), own(".North.Pump")
    field = standard(2041) + u32(1) + bytes(2) + text("Message") + u32(13, 0)
    like = u32(1, 6, 2) + structure(603, field) + structure(597, b"\x0c" + text("%p[a-z]_%"))
    events = monitor(attribute(standard(2253), 12), structure(727, u32(1) + field + like))
    deadband = structure(724, u32(1, 2) + struct.pack("<d", 5))
    analog = monitor(attribute(own(".Analog")), deadband)
    matrix = attribute(own(".Matrix"), 13, "0:1,1")
    header = bytes(2 + 8 + 16 + 3)
    policy = text("http://opcfoundation.org/UA/SecurityPolicy#None")
    opening = u32(0) + policy + u32(0, 0, 1, 1) + standard(446) + header + u32(0, 0, 1, 0, 0)
    step = standard(33) + b"\x00\x01" + bytes(2) + text("Server")
    user = structure(324, text("password") + text("operator") + text(bytes(8)) + text("x"))
    return [
        request("Read", bytes(8), u32(2, 1), matrix, bytes(6)),
        monitor(matrix) + write(matrix, b"\xc6" + u32(2, 7, 8, 2, 2, 1)) + publish,
        write(attribute(own(".String"), 13, "2:3"), b"\x0c" + text("äb")),
        analog + write(attribute(own(".Analog")), b"\x0b" + struct.pack("<d", 50)) + publish,
        analog + request("ModifyItems", SUB, u32(0, 1, 1, 2), bytes(8), deadband, u32(9), b"\0"),
        analog + events + request("SetTriggering", SUB, u32(1, 1, 2, 0)) + publish,
        analog + request("SetMode", SUB, u32(1, 1, 1)) + request("DeleteItems", SUB, u32(1, 1)),
        events + call(pump, own(".North.Pump.SetAlarm"), b"\x01\x01", b"\x05\xf4\x01") + publish,
        events + call(standard(2782), standard(3875), b"\x07" + SUB) + publish,
        call(own(".North.Pump.Overheat"), standard(9111), b"\x0f" + text(bytes(16)), b"\x15\0"),
        call(own(""), own(".Echo"), b"\x98" + u32(1) + b"\x17\x01\x01\x01"),
        request("Browse", bytes(14), u32(1, 1), own(""), u32(2), standard(33), b"\1", u32(0, 63)),
        request("Translate", u32(1), standard(85), u32(1), step),
        request("Transfer", u32(1), SUB, b"\x01") + request("Republish", SUB, u32(1)),
        request("ActivateSession", bytes(16), user, bytes(8)),
        b"\0"
        + frame(b"HELF", u32(0, 8192, 8192, 0, 0, 0))
        + frame(b"OPNF", opening)
        + frame(b"MSGF", u32(0, 1, 2, 2) + standard(428) + header + bytes(12)),
    ]


if __name__ == "__main__":
    for number, content in enumerate(inputs()):
        (Path(sys.argv[1]) / f"first-{number}").write_bytes(content)
