"""The state directory on a file system that is full or read-only, in a mount namespace."""

import os
import subprocess

import pytest
from harness import BINARY
from pki import write_identity

SCRIPT = """
set -e
mount -t tmpfs -o size=128k tmpfs state
"$0" trust add first.der --state-dir state >/dev/null
listing() { find state/trusted -type f -exec cksum {} +; }
before=$(listing)
eval "$1"
if "$0" trust add second.der --state-dir state; then exit 1; fi
test -n "$before"
test "$before" = "$(listing)"
"$0" trust list --state-dir state
"""


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("cat /dev/zero >state/filler 2>/dev/null || true", "No space left"),
        ("mount -o remount,bind,ro state", "Read-only file system"),
    ],
)
def test_a_trust_change_names_the_file_and_loses_nothing(tmp_path, trouble, words):
    for name in ["first", "second"]:
        write_identity(tmp_path, name, f"urn:{name}")
    (tmp_path / "state").mkdir()
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    command = ["unshare", "--mount", *as_root, "sh", "-c", SCRIPT, BINARY, trouble]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert words in done.stderr and "state/trusted/certs/" in done.stderr
    assert ("CN=first" in done.stdout, "CN=second" in done.stdout) == (True, False)


FULL_STORE = """
set -e
mount -t tmpfs -o size=128k tmpfs state
flags="--offline --edd v.edd --address opc.tcp://127.0.0.1:1 --state-dir state"
offline() { "$0" instrument "$@" $flags; }
offline set a=old b=old >/dev/null
cat /dev/zero >state/filler 2>/dev/null || true
if offline set a=new b=new; then exit 1; fi
offline get a b
rm state/filler
offline set b=new >/dev/null
offline get a b
"""


def test_a_full_disk_is_an_error_and_keeps_the_offline_values(tmp_path):
    (tmp_path / "v.edd").write_text("VARIABLE a { TYPE ASCII (9); } b LIKE VARIABLE a { }")
    (tmp_path / "state").mkdir()
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    command = ["unshare", "--mount", *as_root, "sh", "-c", FULL_STORE, BINARY]
    # The audit trail is elsewhere, so that it is the store that fails.
    variables = os.environ | {"FDI_OPCUA_AUDIT_FILE": str(tmp_path / "audit.jsonl")}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "instruments.sqlite" in done.stderr and "full" in done.stderr
    assert done.stdout.split() == ["a", "old", "b", "old", "a", "old", "b", "new"]
