"""The manual's commands, run as written beside a demo on its usual ports."""

import os
import re
import subprocess

import pytest
from harness import BINARY, Process
from sandbox import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Fingerprints, times and the level, which differ from run to run.
VOLATILE = (
    r"\b[0-9a-f]{64}\b|(\d{4}-\d\d-\d\dT)?\d\d:\d\d:[\d.]+Z?|(?<=Good  )\d\.\d\d m|\d+\.\d s\b"
)


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.M | re.S)
    return [text for kind, text in found if kind == language]


def steady(text):
    return [line.split() for line in re.sub(VOLATILE, "…", text).strip().splitlines()]


@pytest.fixture
def shell(tmp_path):
    """Runs a script in a folder like the repository's root, and gives all that it printed."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/fdi-opcua").symlink_to(BINARY)
    variables = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "HOME": str(tmp_path)}

    def run(script):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = ["bash", "-ec", script]
        return subprocess.run(
            command, cwd=tmp_path, env=variables, timeout=120, check=False, **streams
        )

    return run


@pytest.fixture
def demo(tmp_path):
    with Process(tmp_path, BINARY, "demo") as running:
        running.find("(Serving)")
        yield running


def test_the_readmes_first_commands_are_the_demo_and_what_ci_runs(demo):
    first, output = blocks(PAGES[0], "sh")[0], blocks(PAGES[0], "")[0]
    run, test = (line.split("#")[0].strip() for line in first.splitlines())
    assert run == "cargo run -- demo"
    assert test in (ROOT / ".ci/run").read_text().splitlines()
    assert steady(demo.log.read_text().split("# Scan")[0]) == steady(output)


def test_every_grpcurl_line_works(demo, shell):
    lines = [text for page in PAGES for text in blocks(page, "sh") if text.startswith("grpcurl")]
    assert any("Transfer" in line for line in lines)
    for line in lines:
        done = shell(line)
        is_stopped_stream = "-max-time" in line and "DeadlineExceeded" in done.stdout
        assert done.returncode == 0 or is_stopped_stream, done
        assert not re.search("Bad|problem", done.stdout), done
        assert re.search(r'"name": "(Good|LT-101)"', done.stdout), done


@pytest.mark.parametrize(
    "name", ["README.md", "docs/command-line.md", "docs/edd.md", "docs/instruments.md"]
)
def test_each_command_prints_what_the_page_shows(name, demo, shell):
    steps = re.findall(
        r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(ROOT / name, "console")), re.M
    )
    assert steps
    settings = ""
    for command, output in steps:
        done = shell(settings + command)
        assert steady(done.stdout) == steady(output), f"$ {command}\n{done.stdout}"
        assert done.returncode == bool(re.search("^error", output, re.M)), command
        if re.match(r"(export )?\w+=", command):
            settings += command + "\n"


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [heading.replace(" ", "-") for heading in headings], (page, anchor)
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
