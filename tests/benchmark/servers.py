"""The servers that several stages share, for one version of the code."""

import compileall
import sys
from itertools import count

from tests.benchmark import sites, workload
from tests.support import pki
from tests.support.ca_server import CaServer
from tests.support.tools import ROOT, run, tool


def export(commit, folder):
    """Compiled, as ours is, so that its start-up is no slower for that."""
    folder.mkdir()
    run(tool("git"), "archive", "--output", folder / "aa.tar", commit, "aa", cwd=ROOT)
    run(tool("tar"), "-xf", "aa.tar", cwd=folder)
    assert all(compileall.compile_dir(code / "aa", quiet=1) for code in (folder, ROOT))
    return folder


class Servers:
    """Each starts when it is first asked for, and then runs beside the others."""

    def __init__(self, run, folder, code):
        self._run, self._code, self._running = run, code, {}
        self._folders = (folder / str(number) for number in count())
        self.web = run.stack.enter_context(CaServer())

    def __getitem__(self, name):
        return self._running.get(name) or self.fresh(name)

    def fresh(self, name):
        """In place of the one that was running."""
        if name in self._running:
            self._running[name].stop()
        lab = self._site(name, next(self._folders))
        server = self._running[name] = sites.serve(lab, self._run.stack, self._code)
        if self._code != ROOT:
            print(f"  {name}:", server.origin, file=sys.stderr)
        return server

    def _site(self, name, folder):
        run = self._run
        match name:
            case "main":
                return sites.site(folder, run.ldif)
            case "small":
                return sites.site(folder, workload.people(run.tenth))
            case "slapd":
                return sites.site(folder, settings=run.slapd.settings)
            case "ecdsa":
                return sites.site(folder, run.ldif, signer=pki.party("signing", "p256"))
            case "large":
                self.web.pages["feed"] = run.first_feed
                settings = (
                    "server.metrics_from = '127.0.0.1'\n"
                    f"[[feed]]\nurl = '{self.web.url('feed')}'\ncertificate = 'federation.crt'"
                )
                return sites.site(folder, run.ldif, settings, rules=1000)
        raise KeyError(name)
