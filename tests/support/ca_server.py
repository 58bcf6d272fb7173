"""A CA's web server on loopback: its CRLs, and `openssl ocsp` as its responder."""

import tempfile
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import ocsp
from cryptography.x509.oid import AuthorityInformationAccessOID

from tests.support import pki
from tests.support.tools import free_port, run, tool
from tests.support.web import web_server


def crl_point(*urls, kind=x509.CRLDistributionPoints):
    names = list(map(x509.UniformResourceIdentifier, urls))
    return kind([x509.DistributionPoint(names, None, None, None)]), False


def responder(url):
    location = x509.UniformResourceIdentifier(url)
    access = x509.AccessDescription(AuthorityInformationAccessOID.OCSP, location)
    return x509.AuthorityInformationAccess([access]), False


def index(good, revoked, held):
    """The database of `openssl ca`."""
    rows = [("V", "", c) for c in good] + [("R", "200101000000Z", c) for c in revoked]
    rows += [("R", "200101000000Z,certificateHold", c) for c in held]
    serials = (f"{c.certificate.serial_number:X}" for _, _, c in rows)
    return "".join(
        f"{state}\t491231000000Z\t{when}\t{'0' * (len(serial) % 2)}{serial}\t-\t/CN={serial}\n"
        for (state, when, _), serial in zip(rows, serials, strict=True)
    )


def openssl_ocsp(ca, *, good=(), revoked=(), held=(), signer=None, options=("-nmin", 5)):
    """A page that answers requests as `openssl ocsp` does."""

    def answer(request):
        certificate, key = pki.files(signer or ca)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "index").write_text(index(good, revoked, held))
            Path(folder, "request").write_bytes(request)
            command = ("ocsp", "-index", "index", "-CA", pki.files(ca)[0], *options)
            files = ("-reqin", "request", "-respout", "answer")
            run(
                tool("openssl"), *command, "-rsigner", certificate, "-rkey", key, *files, cwd=folder
            )
            return Path(folder, "answer").read_bytes()

    return answer


def ocsp_answer(ca, credential, word, this_update, next_update):
    """With exact times, and much faster than a process. `word` may also be "unknown"."""
    revoked = word in ("hold", "revoked")
    builder = ocsp.OCSPResponseBuilder().add_response(
        credential.certificate,
        ca.certificate,
        hashes.SHA1(),
        ocsp.OCSPCertStatus["REVOKED" if revoked else word.upper()],
        this_update,
        next_update,
        this_update if revoked else None,
        x509.ReasonFlags.certificate_hold if word == "hold" else None,
    )
    builder = builder.responder_id(ocsp.OCSPResponderEncoding.HASH, ca.certificate)
    return builder.sign(ca.key, hashes.SHA256()).public_bytes(Encoding.DER)


class CaServer:
    """A page is bytes, a function of the request's body, or a status with headers and a body."""

    def __init__(self):
        self.port, self.pages, self.hits = free_port(), {}, []
        self._server = web_server(self.port, self._respond)

    def url(self, name):
        return f"http://127.0.0.1:{self.port}/{name}"

    def _respond(self, handler, body):
        self.hits.append(name := handler.path[1:])
        page = self.pages.get(name, (503, {}, b""))
        page = page(body) if callable(page) else page
        return page if isinstance(page, tuple) else (200, {}, page)

    def __enter__(self):
        self._server.__enter__()
        return self

    def __exit__(self, *error):
        self._server.__exit__(*error)
