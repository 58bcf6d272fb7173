"""The servers that are measured."""

import sys
import time
from pathlib import Path

from aa.pki import generate
from aa.pki.pem import pem_of
from tests.benchmark import workload
from tests.support import pki
from tests.support.lab import Lab
from tests.support.messages import entity
from tests.support.tools import AA, Daemon, free_port


def site(folder, ldif="", settings="", rules=10, signer=None):
    lab = Lab(folder)
    lab.configure(settings)
    lab.write("people.ldif", ldif)
    lab.write("policy.toml", workload.policy(rules))
    lab.write("metadata/sp.xml", entity(sso=True))
    lab.write("metadata/others.xml", workload.feed(99))
    lab.write("federation.crt", pem_of(pki.party("federation").certificate))
    lab.write("sp.crt", pem_of(pki.party("sp").certificate))
    if signer:
        generate.save(signer, lab.folder / "keys/signing")
    return lab


def ours(lab, stack):
    """`aa serve` with no options, and the seconds until it is ready."""
    start = time.perf_counter()
    server = stack.enter_context(Daemon([*AA, "serve", lab.folder], lab.port, lab.folder / "log"))
    with lab.connect() as wire:
        assert wire.get("/readyz")[0] == 200
    return server, time.perf_counter() - start


def peer(library, lab, stack):
    lab.metadata()
    python, port = "/usr/bin/python3" if library == "lasso" else sys.executable, free_port()
    command = [python, Path(__file__).with_name("peers") / f"on_{library}.py", port, lab.folder]
    return stack.enter_context(Daemon(command, port, lab.folder / f"{library}.log"))
