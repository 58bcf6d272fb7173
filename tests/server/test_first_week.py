"""`aa serve` under systemd and in a container."""

import json
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from aa.pki.pem import pem_of
from aa.server import pages
from tests.support import pki
from tests.support.lookups import ON
from tests.support.page import Page
from tests.support.tools import AA, eventually, listening, run, tool


def test_the_audit_log_may_be_a_socket_on_standard_output(lab):
    lab.configure('audit.file = "/dev/stdout"')
    journal, ours = socket.socketpair()
    journal.settimeout(30)
    with journal, ours, subprocess.Popen([*AA, "serve", lab.folder], stdout=ours) as server:
        try:
            eventually(lambda: listening(lab.port) or server.poll() is not None)
            with lab.connect() as wire:
                assert (wire.ask().status, wire.get("/readyz")[0]) == ("Success", 200)
            assert json.loads(journal.recv(65536))["status"] == "Success"
        finally:
            server.terminate()


def test_process_1_stops_while_it_waits_for_a_feed(lab):
    if run(tool("unshare"), "--pid", "--fork", "true", check=False).returncode:
        pytest.skip("a PID namespace needs root")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        lab.write("federation.crt", pem_of(pki.party("federation").certificate))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        lab.configure(f'[[feed]]\nurl = "{url}"\ncertificate = "federation.crt"')
        command = [tool("unshare"), "--pid", "--kill-child", *AA, "serve", lab.folder]
        with subprocess.Popen(command) as outer, silent.accept()[0]:
            first = Path(f"/proc/{outer.pid}/task/{outer.pid}/children").read_text().split()[0]
            run("kill", f"-{signal.SIGTERM.value}", first)
            try:
                assert outer.wait(15) == 0
            finally:
                outer.kill()


def test_init_makes_the_folder_that_a_container_mounts(tmp_path, cli):
    cli("init", tmp_path, "--entity-id", "urn:aa", "--url", "https://localhost", "--key", "rsa2048")
    assert (tmp_path / "state").stat().st_mode & 0o777 == 0o700


def test_the_pages_use_plain_words_and_name_the_routes_that_are_on(lab):
    text = Page(lab).text
    assert "TLSClient" not in text and "You proved that you hold this certificate" in text
    for settings in ("", ON):
        lab.configure(settings)
        home = pages.home(lab.authority.site).body
        assert [route in home for route in (b"/attributes", b"/jwt")] == [bool(settings)] * 2


def test_shell_completion(tmp_path):
    script = 'eval "$(_AA_COMPLETE=bash_source aa)"; COMP_WORDS=(aa expl); COMP_CWORD=1;'
    script += '_aa_completion aa; echo "${COMPREPLY[@]}"'
    done = run("bash", "-c", f"PATH={Path(AA[0]).parent}:$PATH; {script}")
    assert done.stdout == "explain\n"
