"""The SAML parts of the guide for services, run as printed."""

import os
import shlex
import sys
from pathlib import Path

import pytest

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER, Lab
from tests.support.manual import blocks
from tests.support.messages import USER
from tests.support.tools import ROOT, Daemon, free_port, run, tool

GUIDE = (ROOT / "docs/services.md").read_text()
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "no_proxy": "127.0.0.1",
}
GREETING = "Hello, test1@example.org"


def printed(heading, language):
    return blocks(language, GUIDE.split(f"\n## {heading}\n")[1].split("\n## ")[0])


def shell(script, folder, **variables):
    return run("sh", "-ec", script, cwd=folder, env=ENVIRONMENT | variables).stdout


def save(credential, folder, stem):
    for path in pki.files(credential):
        (folder / f"{stem}{path.suffix}").write_bytes(path.read_bytes())


def test_from_nothing_to_a_first_answer(lab, tmp_path):
    [commands] = printed("Registering your service", "sh")
    [program] = printed("SAML with the Python client", "python")
    shell(commands, tmp_path)
    lab.write("metadata/sp.xml", (tmp_path / "sp.xml").read_bytes())
    (tmp_path / "authority.xml").write_bytes(lab.metadata().read_bytes())
    save(HOLDER, tmp_path, "visitor")
    with lab.server():
        assert run(sys.executable, "-c", program, cwd=tmp_path).stdout == "('grid-users',)\n"


class Service:
    """The guide's application, under gunicorn behind nginx. Only ports and paths are changed."""

    def __init__(self, folder):
        self.folder, self.port, inner = folder, free_port(), free_port()
        heading = "Accepting a pushed assertion"
        [program], [server] = printed(heading, "python"), printed(heading, "nginx")
        start, visit = printed(heading, "sh")
        visit = visit.replace("sp.example.org", f"127.0.0.1:{self.port}")
        self.ask, self.push = visit.splitlines()
        (folder / "service.py").write_text(program)
        save(pki.issue("CN=service", extensions=[pki.address("127.0.0.1")]), folder, "tls")
        server = server.replace("listen 443", f"listen 127.0.0.1:{self.port}")
        server = server.replace(":8000", f":{inner}").replace("/etc/service", str(folder))
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
            f"http {{ access_log off; {scratch}\n{server} }}"
        )
        command = shlex.split(start.replace(":8000", f":{inner}"))
        environment = ENVIRONMENT | {"HOME": str(folder)}
        self.gunicorn = Daemon(command, inner, folder / "app.log", cwd=folder, env=environment)
        command = [tool("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
        self.nginx = Daemon(command, self.port, folder / "nginx.log")

    def get_assertion(self, credential):
        save(credential, self.folder, "user")
        shell(self.ask, self.folder)

    def present(self, credential, *more):
        command = f"{self.push} {shlex.join(more)}"
        if credential:
            save(credential, self.folder, "user")
        else:
            command = command.replace("--cert user.crt --key user.key", "")
        return shell(command, self.folder, CURL_CA_BUNDLE=str(self.folder / "tls.crt"))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    lab, service = Lab(tmp_path_factory.mktemp("site")), Service(tmp_path_factory.mktemp("service"))
    (service.folder / "authority.xml").write_bytes(lab.metadata().read_bytes())
    with lab.server(), service.gunicorn, service.nginx:
        yield service


def test_a_pushed_assertion_admits_only_its_holder(service):
    service.get_assertion(HOLDER)
    assert service.present(HOLDER) == GREETING
    assert service.present(HOLDER, "-H", "Transfer-Encoding: chunked") == GREETING
    claimed = pem_of(HOLDER.certificate).decode().replace("\n", " ")
    for other in (None, pki.issue(USER, CA), pki.proxy(HOLDER)):
        assert service.present(other) == "Refused"
        for header in ("X-Client-Certificate", "X_Client_Certificate"):
            assert service.present(other, "-H", f"{header}: {claimed}") == "Refused"


def test_a_grid_proxy_pushes_its_own_assertion(service):
    proxy = pki.proxy(HOLDER)
    service.get_assertion(proxy)
    assert service.present(proxy) == GREETING
    assert service.present(pki.proxy(HOLDER)) == "Refused"
    assert service.present(HOLDER) == "Refused"
