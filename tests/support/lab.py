"""A site to test with, asked in this process or served by `aa serve`."""

import http.client
import json
import ssl
from pathlib import Path

from aa.authority.authority import Authority
from aa.authority.issuer import Peer
from aa.authority.metadata import authority_metadata
from aa.pki import generate
from aa.pki.pem import pem_of
from aa.server import soap as binding
from aa.site.site import Site, read_config, read_keys
from tests.support import pki
from tests.support.messages import AUTHORITY, SP, USER, Answer, entity, query, soap
from tests.support.tools import AA, Daemon, free_port

PEOPLE = f"""\
dn: uid=test1,ou=people,dc=example,dc=org
objectClass: account
objectClass: extensibleObject
uid: test1
sn: User
givenName: Test
mail: test1@example.org
eduPersonPrincipalName: test1@example.org
eduPersonAffiliation: member
eduPersonAffiliation: staff
isMemberOf: grid-users
isMemberOf: payroll
voPersonCertificateDN: {USER}
"""
POLICY = f"""\
[[rule]]
id = "portal"
requesters = ["{SP}"]
release = ["eduPersonPrincipalName", "mail", "isMemberOf"]
values = {{ isMemberOf = ["grid-*"] }}

[[rule]]
id = "self"
self = true
release = ["givenName", "sn", "mail"]
"""
RELEASED = {
    "eduPersonPrincipalName": ["test1@example.org"],
    "mail": ["test1@example.org"],
    "isMemberOf": ["grid-users"],
}
OWN = {"givenName": ["Test"], "sn": ["User"], "mail": ["test1@example.org"]}
CA = pki.ca(private=pki.key("ca"))
HOLDER = pki.issue(USER, CA, private=pki.key("holder"))
BY_DEFAULT = object()


class Lab:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}/aa"
        self.now = None
        self.serving = False
        self._authority = None
        for name in ("keys", "metadata", "trust", "state"):
            (self.folder / name).mkdir(parents=True)
        for stem in ("signing", "encryption", "tls"):
            generate.save(pki.party(stem), self.folder / "keys" / stem)
        self.configure()
        self.write("people.ldif", PEOPLE)
        self.write("policy.toml", POLICY)
        self.write("metadata/sp.xml", entity())
        self.write("trust/ca.pem", pem_of(CA.certificate))

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self._authority = None
        return path

    def configure(self, toml=""):
        head = f'entity_id = "{AUTHORITY}"\nurl = "{self.url}"\nscope = "example.org"\n'
        self.write("aa.toml", head + toml)

    def trust(self, *cas):
        for ca in cas:
            self.write(f"trust/{ca.certificate.serial_number}.pem", pem_of(ca.certificate))

    def settings(self, toml):
        self.configure(f'[requesters."{SP}"]\n{toml}')

    @property
    def authority(self):
        if self._authority is None:
            self._authority = Authority(
                Site(self.folder, serving=self.serving), lambda: self.now or pki.now()
            )
        return self._authority

    def post(self, body, tls=BY_DEFAULT, charset=None):
        tls = pki.party("sp") if tls is BY_DEFAULT else tls
        peer = Peer("127.0.0.1", tls.der_chain if tls else ())
        body = body if isinstance(body, bytes) else body.encode()
        return Answer(*binding.exchange(self.authority, body, charset, peer))

    def ask(self, request=None, tls=BY_DEFAULT):
        return self.post(soap(request or query(at=self.now)), tls)

    @property
    def audit(self):
        lines = (self.folder / "state" / "audit.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]

    @property
    def cause(self):
        return self.audit[-1]["cause"]

    def metadata(self):
        config = read_config(self.folder)
        return self.write(
            "authority.xml", authority_metadata(config, read_keys(config, self.folder), pki.now())
        )

    def follow(self, name, content):
        """Change a file under the loaded site, and let the site notice."""
        site, path = self.authority.site, self.folder / name
        if content is None:
            path.unlink()
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.notice()
        return [problem for watched in site.watched for problem in watched.problems.values()]

    def notice(self):
        for watched in self.authority.site.watched * 2:
            watched.refresh()

    def server(self, workers=1, **options):
        command = [*AA, "serve", self.folder, "--workers", workers]
        return Daemon(command, self.port, self.folder / "serve.log", **options)

    def connect(self, tls=BY_DEFAULT, port=None):
        context = tls_context(pki.party("sp") if tls is BY_DEFAULT else tls)
        return Wire("127.0.0.1", port or self.port, context=context, timeout=30)


def tls_context(credential):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if credential:
        context.load_cert_chain(*pki.files(credential))
    return context


class Wire(http.client.HTTPSConnection):
    def ask(self, request=None, headers=None):
        headers = {"Content-Type": "text/xml"} | (headers or {})
        self.request("POST", "/aa", soap(request or query()).encode(), headers)
        self.reply = self.getresponse()
        return Answer(self.reply.status, self.reply.read())

    def get(self, path, headers=None):
        self.request("GET", path, headers=headers or {})
        self.reply = self.getresponse()
        return self.reply.status, self.reply.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
