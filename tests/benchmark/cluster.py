"""Two nodes behind HAProxy as docs/several-nodes.md prints it, with a replica of everything."""

import csv
import os
import re
import shutil
import signal
import socket
import sys

from tests.benchmark import workload
from tests.benchmark.pairwise import SALT
from tests.support import pki
from tests.support.lab import Lab
from tests.support.lookups import ON
from tests.support.manual import blocks
from tests.support.messages import SP
from tests.support.sentinel import RedisGroup
from tests.support.slapd import ADMIN, BASE, PASSWORD, Slapd
from tests.support.tools import ROOT, Daemon, eventually, free_port, run, tool

PAGE = (ROOT / "docs/several-nodes.md").read_text()
TIMEOUT_SECONDS = 2
_MAPPINGS = f"""
attributes.eduPersonTargetedID = {{ source = "uid", pairwise.salt_file = "salt" }}
mapping = [
    {{ type = "attribute" }},
    {{ type = "pairwise", attribute = "eduPersonTargetedID", requesters = "{SP}" }},
]
"""
_SUFFIX = "dc=example,dc=org"


def replicated_slapds(folder, people, stack):
    """Each logs its searches, which shows when a pass of the index is under way."""
    options = "sizelimit unlimited\nmoduleload syncprov"
    indexes = ["entryCSN", "entryUUID"]
    provider = Slapd(folder / "provider", workload.people(people), options=options, indexes=indexes)
    consumer = Slapd(folder / "consumer", "", options=options, indexes=indexes)
    shutil.rmtree(folder / "consumer/db")
    (folder / "consumer/db").mkdir()
    syncrepl = (
        f'syncrepl rid=1 provider={provider.url} type=refreshAndPersist retry="1 +" '
        f'searchbase="{_SUFFIX}" bindmethod=simple binddn="{ADMIN}" credentials="{PASSWORD}"'
    )
    for slapd, line in ((provider, "overlay syncprov"), (consumer, syncrepl)):
        with slapd.config.open("a", encoding="utf-8") as config:
            print(line, file=config)
        slapd.command[slapd.command.index("-d") + 1] = "stats"
        stack.callback(slapd.start().kill)
    search = [tool("ldapsearch"), "-x", "-H", consumer.url, "-b", BASE, "(uid=*)", "1.1"]
    eventually(lambda: run(*search, check=False).stdout.count("\ndn: ") == people, 600)
    return [provider, consumer]


class Node(Daemon):
    def __init__(self, name, folder, slapds, redis, pause_seconds):
        self.name, self.lab, self._redis = name, Lab(folder), redis
        self.lab.write("salt", SALT).chmod(0o600)
        self.lab.write("policy.toml", workload.policy(1) + workload.SELF_RULE)
        self._settings = (
            f"{_MAPPINGS}{ON}[directory]\nurl = {[slapd.url for slapd in slapds]}\n"
            f'base = "{BASE}"\ntimeout_seconds = {TIMEOUT_SECONDS}\n'
        )
        self._pause_seconds = pause_seconds
        super().__init__([], self.lab.port, folder / "log")

    def install(self, code):
        """An older release gets none of the settings that it lacks."""
        server = blocks("toml", PAGE)[0].replace("192.0.2.10", "127.0.0.1")
        program = "import aa.__main__"
        if code != ROOT:
            server = re.sub(r"drain_seconds.*", "", server)
        elif self._pause_seconds:
            program = (
                "from aa.directory.mapping import indexer; assert indexer.REFRESH_SECONDS; "
                "indexer.PAUSE_PER_CPU_SECOND = 0; "
                f"indexer.REFRESH_SECONDS = {self._pause_seconds}; {program}"
            )
        self.lab.configure(self._settings + server + self._redis.settings(sentinels=code == ROOT))
        self.command = [sys.executable, "-c", program, "serve", self.lab.folder, "--workers", 1]
        self.options = {"cwd": code, "env": os.environ | {"PYTHONPATH": str(code)}}

    def halt(self):
        """At once, with its workers."""
        self.process.send_signal(signal.SIGINT)
        self.process.wait(60)

    def is_ready(self):
        assert self.process.poll() is None, self.log.read_text()
        with self.lab.connect() as wire:
            return wire.get("/readyz")[0] == 200


class Balancer(Daemon):
    def __init__(self, folder, nodes):
        folder.mkdir()
        port, self._socket = free_port(), folder / "admin.sock"
        certificate, key = pki.files(pki.party("tls"))
        nodes[0].lab.write("keys/tls.pem", certificate.read_bytes() + key.read_bytes())
        [recipe] = blocks("haproxy", PAGE)
        for printed, ours in {
            "bind :443": f"bind 127.0.0.1:{port}",
            "192.0.2.11:8443": f"127.0.0.1:{nodes[0].port}",
            "192.0.2.12:8443": f"127.0.0.1:{nodes[1].port}",
            "/run/haproxy": str(folder),
            "/etc/aa": str(nodes[0].lab.folder),
        }.items():
            assert printed in recipe
            recipe = recipe.replace(printed, ours)
        (folder / "haproxy.cfg").write_text(recipe)
        command = [tool("haproxy"), "-db", "-f", folder / "haproxy.cfg"]
        super().__init__(command, port, folder / "log")

    def tell(self, command):
        with socket.socket(socket.AF_UNIX) as admin:
            admin.connect(str(self._socket))
            admin.sendall(f"{command}\n".encode())
            with admin.makefile() as reply:
                return reply.read()

    def figures(self, node):
        rows = csv.DictReader(self.tell("show stat").splitlines())
        return next(row for row in rows if row["svname"] == node.name)


class Cluster:
    """The nodes list the slapds in opposite orders, so that each slapd is some node's first."""

    def __init__(self, folder, stack, people, code, pause_seconds):
        folder.mkdir()
        self.redis = stack.enter_context(RedisGroup(folder / "redis"))
        self.slapds = replicated_slapds(folder, people, stack)
        self.nodes = [
            Node(name, folder / name, slapds, self.redis, pause_seconds)
            for name, slapds in (("node1", self.slapds), ("node2", self.slapds[::-1]))
        ]
        for node in self.nodes:
            node.install(code)
            stack.callback(node.start().halt)
            eventually(node.is_ready, 240)
        self.balancer = stack.enter_context(Balancer(folder / "haproxy", self.nodes))
