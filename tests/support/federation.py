"""A federation on loopback, behind the fixtures `federation` and `mdq`."""

import gzip
from urllib.parse import quote

from tests.support import pki
from tests.support.messages import SP, aggregate, entity, signed, stamp
from tests.support.tools import free_port

SIGNER = pki.party("federation")
ENTITY_PATH = "/mdq/entities/" + quote(SP, safe="")


def valid(days=7):
    return f'ID="_feed" validUntil="{stamp(pki.now() + days * pki.DAY)}"'


def feed(*entities, extra=None, signer=SIGNER, **options):
    return signed(aggregate(*entities or [entity()], extra=extra or valid()), signer, **options)


class Federation:
    """Serves `documents` by path, with ETags, and notes each request's path and status."""

    def __init__(self, lab):
        self.lab, self.port = lab, free_port()
        self.documents, self.requests, self.down = {"/feed": feed()}, [], False
        self.failing = None

    def respond(self, handler, _):
        document = self.documents.get(handler.path)
        body = document.encode() if isinstance(document, str) else document or b""
        tag = f'"{hash(body)}"'
        unchanged = handler.headers["If-None-Match"] == tag
        down = self.down or (self.failing and handler.path.startswith(self.failing))
        status = 503 if down else 404 if document is None else 304 if unchanged else 200
        self.requests.append((handler.path, status))
        headers = {"ETag": tag, "Content-Encoding": "gzip"}
        return (200, headers, gzip.compress(body, 1)) if status == 200 else (status, {}, b"")

    def configure(self, more="", path="/feed"):
        url = f"http://127.0.0.1:{self.port}{path}"
        self.lab.configure(f'[[feed]]\nurl = "{url}"\ncertificate = "federation.crt"\n{more}')

    def refresh(self, entity_id=None):
        [source] = self.lab.authority.site.requesters.feeds
        problems = source.refresh(entity_id, self.lab.now or pki.now())
        self.lab.notice()
        return problems
