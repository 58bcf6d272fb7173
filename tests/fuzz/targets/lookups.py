"""Look-ups, from the request to the audit record. No input may cause an internal error.

An input is the body of a POST. It is also a GET: the query, a line end, and the subject header.
"""

import json
import tempfile
from functools import cache
from urllib.parse import quote

from aa.authority.authority import Authority
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import HOLDER
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, pem, send
from tests.support.messages import SP, USER

_folder = tempfile.TemporaryDirectory(prefix="aa-fuzz-site-")
_records = []


@cache
def _lab():
    lab = LightLab(_folder.name)
    lab.configure(ON)
    lab._authority = Authority(Site(lab.folder), observe=_records.append)
    return lab


def seeds():
    for fields in (
        {"subject": USER},
        {"subject": "/C=US/CN=a", "attributes": ["mail", "urn:oid:2.5.4.4"]},
        {
            "subject": "a@example.org",
            "format": "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
        },
        {"subject": "CN=\ud800", "attributes": [1.5, None]},
        {"certificate": pem(HOLDER), "attributes": ["mail"]},
    ):
        yield json.dumps({"requester": SP} | fields).encode()
    for value in (pem(HOLDER), pem(pki.proxy(HOLDER)), ""):
        yield f"requester={quote(SP, safe='')}\n{quote(value)}".encode()
    parameters = "attributes=mail&require=isMemberOf:grid-users&require_any=mail:a&require_any=sn:b"
    yield f"requester={quote(SP, safe='')}&{parameters}\n{quote(pem(HOLDER))}".encode()


def check(data):
    query, _, value = data.partition(b"\n")
    _records.clear()
    replies = [
        send(_lab(), b"POST", body=data),
        send(_lab(), b"GET", query, [(b"x-subject-certificate", value)]),
    ]
    assert len(_records) == len(replies)
    (_lab().folder / "state/audit.jsonl").write_bytes(b"")
    for reply in replies:
        # This site has no server that could be down, so 503 would be an internal error.
        assert reply.status in (200, 400, 401, 403, 413), _records
        assert ("attributes" in json.loads(reply.body)) == (reply.status == 200)
    return any(reply.status == 200 for reply in replies)
