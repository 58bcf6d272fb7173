"""aa demo"""

import json
import shlex
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPSConnection
from pathlib import Path
from typing import Any

import click

from aa.base.errors import Error, StatusError, VerificationError
from aa.cli.assertions import attribute_rows
from aa.cli.demo_site import BUNDLE, BUNDLE_PASSWORD, REQUESTER, SILVER, Demo, build_demo
from aa.cli.output import print_rows
from aa.client.assertion import Assertion
from aa.client.client import Client
from aa.client.verifier import Verifier
from aa.pki.credentials import Credential
from aa.pki.pem import pem_of
from aa.saml.requested_context import RequestedContext
from aa.site.config import LOOKUPS


@click.command()
@click.option("--keep", is_flag=True, help="Go on serving until Ctrl-C, and print commands to try.")
def demo(keep: bool) -> None:
    """Start a throwaway authority on loopback, and query it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="aa-demo-") as folder:
        built = build_demo(Path(folder), port)
        with _serving(built.site, port) as server:
            click.echo(f"An authority with two test accounts is serving on 127.0.0.1:{port}.")
            _third_party(built)
            _look_ups(built, port)
            _self_query(built)
            _step_up(built)
            if keep:
                _print_page(built, port)
                _print_commands(built, port)
                with suppress(KeyboardInterrupt):
                    server.wait()


@contextmanager
def _serving(site: Path, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    log = site / "serve.log"
    with log.open("wb") as errors:
        command = [sys.executable, "-m", "aa", "serve", str(site), "--workers", "1"]
        server = subprocess.Popen(command, stderr=errors)
    try:
        deadline = time.monotonic() + 60
        while not _listening(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise Error(f"the demo's server did not start: {log.read_text()}")
            time.sleep(0.05)
        yield server
    finally:
        server.terminate()
        server.wait()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _granted(title: str, ask: Callable[[], Assertion]) -> Assertion:
    click.secho(f"\n{title}", bold=True)
    assertion = ask()
    print_rows(
        [*attribute_rows(assertion), *(("(assurance)", c) for c in assertion.classes)],
        indent="    ",
    )
    return assertion


def _refused(title: str, ask: Callable[[], Assertion]) -> None:
    click.secho(f"\n{title}", bold=True)
    try:
        ask()
    except (StatusError, VerificationError) as refusal:
        print_rows([("refused:", refusal)], indent="    ")
    else:
        raise Error("that should have been refused")


def _third_party(demo: Demo) -> None:
    comma = "CN=Test User 1,O=Example Grid,C=US"
    slash = "/C=US/O=Example Grid/CN=Test User 2"
    nobody = "CN=Nobody,O=Example Grid,C=US"
    with Client(demo.metadata, demo.requester, entity_id=REQUESTER) as client:
        _granted(
            f"A service asks about {comma}. Policy withholds the group `payroll`.",
            lambda: client.query(comma),
        )
        _granted(f"It asks only for the mail of {slash}.", lambda: client.query(slash, ["mail"]))
        _refused(f"It asks about {nobody}.", lambda: client.query(nobody))
    with Client(demo.metadata, demo.requester, entity_id=REQUESTER, encrypt=True) as client:
        _granted(
            "It signs a query and encrypts the subject; the assertion comes back encrypted.",
            lambda: client.query(comma, ["eduPersonPrincipalName"]),
        )
    with Client(demo.metadata, demo.users[0], entity_id=REQUESTER) as impostor:
        _refused(
            "Someone without the service's key asks in its name.", lambda: impostor.query(comma)
        )


def _look_ups(demo: Demo, port: int) -> None:
    click.secho("\nThe service sends Test User 1's certificate as JSON, without SAML.", bold=True)
    answer = _look_up(demo, port, demo.users[0], expected_status=200)
    click.echo(f"    {json.dumps(answer['attributes'])}")
    click.secho("\nIt sends another certificate of that name, which the CA revoked.", bold=True)
    answer = _look_up(demo, port, demo.revoked, expected_status=403)
    reason = f"{answer['status']}, certificate: {answer['certificate']}"
    print_rows([("refused:", reason)], indent="    ")


def _look_up(demo: Demo, port: int, visitor: Credential, expected_status: int) -> Any:
    tls = ssl.create_default_context(cafile=demo.site / "keys" / "tls.crt")
    tls.load_cert_chain(demo.folder / "sp.crt", demo.folder / "sp.key")
    fields = {"requester": REQUESTER, "certificate": pem_of(visitor.certificate).decode()}
    with closing(HTTPSConnection("127.0.0.1", port, context=tls, timeout=30)) as connection:
        connection.request("POST", LOOKUPS, json.dumps(fields))
        reply = connection.getresponse()
        if reply.status != expected_status:
            raise Error(f"the look-up got HTTP {reply.status}, not {expected_status}")
        return json.load(reply)


def _self_query(demo: Demo) -> None:
    holder, other = demo.users
    with Client(demo.metadata, holder) as client:
        pushed = _granted("Test User 1 asks about itself, by certificate.", client.self_query).xml
    verifier = Verifier(demo.metadata)
    _granted(
        "It pushes that assertion to a service, which checks it against its certificate.",
        lambda: verifier.verify(pushed, holder.certificate),
    )
    _refused("Test User 2 pushes a copy.", lambda: verifier.verify(pushed, other.certificate))


def _step_up(demo: Demo) -> None:
    silver = RequestedContext("minimum", SILVER)
    with Client(demo.metadata, demo.users[0]) as client:
        _refused(
            "A service wants silver assurance, but Test User 1's certificate is worth bronze.",
            lambda: client.self_query(context=silver),
        )
    with Client(demo.metadata, demo.stepped_up) as client:
        _granted(
            "It asks again with a certificate that the CA issued after a stronger login.",
            lambda: client.self_query(context=silver),
        )


def _print_page(demo: Demo, port: int) -> None:
    click.secho("\nTo see Test User 1's own page:", bold=True)
    click.echo(f"    Import {demo.folder / BUNDLE} among your browser's own certificates.")
    click.echo(f"    Its password is: {BUNDLE_PASSWORD}")
    click.echo(f"    Open https://127.0.0.1:{port}/me and choose that certificate.")
    click.echo("    The browser will warn that the demo's TLS certificate is self-signed.")


def _print_commands(demo: Demo, port: int) -> None:
    aa = shlex.join([sys.executable, "-m", "aa"])
    click.secho("\nStill serving; Ctrl-C stops it and removes its folder. Try:", bold=True)
    click.echo(f"    cd {shlex.quote(str(demo.folder))}")
    click.echo(f"    {_curl_command(port)}")
    for command in (
        f"query user1.crt --metadata authority.xml --entity-id {REQUESTER} "
        "--cert sp.crt --key sp.key",
        "self-query --metadata authority.xml --cert user1.crt --key user1.key -o assertion.xml",
        "verify assertion.xml --metadata authority.xml --cert user1.crt",
        f"explain site --requester {REQUESTER} --subject user1.crt",
        "inspect user1-silver.crt",
    ):
        click.echo(f"    {aa} {command}")


def _curl_command(port: int) -> str:
    # A JSON string cannot hold line ends, so the shell turns them into spaces.
    body = json.dumps({"requester": REQUESTER, "certificate": "CERTIFICATE"})
    quoted = shlex.quote(body).replace("CERTIFICATE", r"""'"$(tr '\n' ' ' < user1.crt)"'""")
    return (
        "curl --noproxy 127.0.0.1 --cacert site/keys/tls.crt --cert sp.crt --key sp.key "
        f"https://127.0.0.1:{port}{LOOKUPS} -d {quoted}"
    )
