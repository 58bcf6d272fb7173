"""Look-ups at /attributes, made in this process."""

import json
from urllib.parse import quote

from aa.authority.issuer import Peer
from aa.pki.pem import pem_of
from aa.server import lookups
from aa.server.http import Request
from tests.support import pki
from tests.support.lab import BY_DEFAULT
from tests.support.messages import SP

ON = f'[requesters."{SP}"]\nlookups = true\n'


def pem(credential):
    return b"".join(map(pem_of, credential.der_chain)).decode()


def send(lab, method, query=b"", headers=(), body=b"", tls=BY_DEFAULT):
    tls = pki.party("sp") if tls is BY_DEFAULT else tls
    peer = Peer("127.0.0.1", tls.der_chain if tls else ())
    request = Request(method, "/attributes", query, list(headers), body, peer)
    return lookups.reply_to(request, peer, lab.authority)


def post(lab, tls=BY_DEFAULT, **fields):
    """The HTTP status and the JSON."""
    reply = send(lab, b"POST", body=json.dumps({"requester": SP} | fields).encode(), tls=tls)
    return reply.status, json.loads(reply.body)


def get(lab, value, header="x-subject-certificate"):
    headers = [] if value is None else [(header.encode(), value.encode())]
    return send(lab, b"GET", f"requester={quote(SP, safe='')}".encode(), headers)
