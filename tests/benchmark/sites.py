"""The servers that are measured."""

import os
import sys
import time
from functools import cache
from pathlib import Path

from aa.pki import generate
from aa.pki.pem import pem_of
from tests.benchmark import workload
from tests.support import pki
from tests.support.lab import Lab
from tests.support.messages import entity
from tests.support.tools import ROOT, Daemon, eventually, free_port

# `python -m aa`, which first logs where its code is.
_AA = "import aa; print('running', aa.__path__[0], flush=True); import aa.__main__"


@cache
def _others():
    return workload.feed(99)


def site(folder, ldif="", settings="", rules=10, signer=None):
    lab = Lab(folder)
    lab.configure(settings)
    lab.write("people.ldif", ldif)
    lab.write("policy.toml", workload.policy(rules))
    lab.write("metadata/sp.xml", entity(sso=True))
    lab.write("metadata/others.xml", _others())
    lab.write("federation.crt", pem_of(pki.party("federation").certificate))
    lab.write("sp.crt", pem_of(pki.party("sp").certificate))
    if signer:
        generate.save(signer, lab.folder / "keys/signing")
    return lab


class Server(Daemon):
    """`aa serve` with no options, from the package in the folder `code`."""

    def __init__(self, lab, code):
        command = [sys.executable, "-c", _AA, "serve", lab.folder]
        environment = os.environ | {"PYTHONPATH": str(code)}
        super().__init__(command, lab.port, lab.folder / "log", cwd=code, env=environment)
        self.lab, self.origin, self.start_seconds = lab, f"running {code / 'aa'}", None


def serve(lab, stack, code=ROOT):
    start = time.perf_counter()
    server = stack.enter_context(Server(lab, code.resolve()))
    with lab.connect() as wire:
        eventually(lambda: wire.get("/readyz")[0] == 200, 600)
    server.start_seconds = time.perf_counter() - start
    assert server.origin in server.log.read_text().splitlines(), server.log.read_text()
    return server


def peer(library, lab, stack):
    lab.metadata()
    python, port = "/usr/bin/python3" if library == "lasso" else sys.executable, free_port()
    command = [python, Path(__file__).with_name("peers") / f"on_{library}.py", port, lab.folder]
    return stack.enter_context(Daemon(command, port, lab.folder / f"{library}.log"))
