"""What both peers share: their arguments, their answer, and HTTPS with keep-alive.

They have no directory, policy, replay store or audit log, and make up the values.
"""

import re
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PORT, SITE = int(sys.argv[1]), Path(sys.argv[2])
KEY, CERTIFICATE = str(SITE / "keys/signing.key"), str(SITE / "keys/signing.crt")


def attributes(subject):
    """The OID and the value of each attribute, by name."""
    n = re.search(r"(?i)user (\d+)", subject)[1]
    return {
        "eduPersonPrincipalName": ("1.3.6.1.4.1.5923.1.1.1.6", f"test{n}@example.org"),
        "mail": ("0.9.2342.19200300.100.1.3", f"test{n}@example.org"),
        "givenName": ("2.5.4.42", "Test"),
        "sn": ("2.5.4.4", f"User {n}"),
        "eduPersonAffiliation": ("1.3.6.1.4.1.5923.1.1.1.1", "member"),
        "eduPersonEntitlement": ("1.3.6.1.4.1.5923.1.1.1.7", "urn:example:grid:submit-jobs"),
        "isMemberOf": ("1.3.6.1.4.1.5923.1.5.1.1", "grid-users"),
    }


def serve(answer):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True
        wbufsize = 65536

        def do_POST(self):
            body = answer(self.rfile.read(int(self.headers["Content-Length"])).decode()).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/xml")
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(SITE / "keys/tls.crt", SITE / "keys/tls.key")
    context.load_verify_locations(SITE / "sp.crt")
    context.verify_mode = ssl.CERT_REQUIRED
    server = ThreadingHTTPServer(("127.0.0.1", PORT), Handler)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.serve_forever()
