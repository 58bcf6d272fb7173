"""docs/walkthrough.md is run as written, but for its two ports."""

import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support.tools import ROOT, Daemon, free_port, run, tool

STEP = re.compile(r"(?ms)^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?")


def timeless(text):
    return re.sub(r"\d{4}-\d\d-\d\dT[\d:]+Z", "TIME", text)


def test_the_walkthrough_prints_what_it_shows(tmp_path):
    ports = {"slapd ": free_port(), "aa serve ": free_port()}
    page = (ROOT / "docs/walkthrough.md").read_text()
    page = page.replace(":3890", f":{ports['slapd ']}").replace(":8443", f":{ports['aa serve ']}")
    folders = [Path(program).parent for program in (sys.executable, tool("slapd"), tool("openssl"))]
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}}
    printed = ""
    with ExitStack() as servers:
        for commands, shown in STEP.findall(page):
            if port := next((p for start, p in ports.items() if commands.startswith(start)), None):
                command = ["bash", "-c", f"exec {commands}"]
                servers.enter_context(Daemon(command, port, tmp_path / f"{port}.log", **options))
                continue
            done = run("bash", "-ec", commands, check=False, **options)
            assert done.returncode == shown.startswith("Error:"), (commands, done.stderr)
            if shown:
                assert timeless(done.stdout + done.stderr) == timeless(shown)
                printed = done.stdout or printed
    assert "grid-users" in printed
    assert "payroll" not in printed
    assert len((tmp_path / "site/state/audit.jsonl").read_text().splitlines()) == 2
