import pytest

from aa.pki.revocation import attempts
from tests.support.ca_server import CaServer


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(attempts, "PAUSE_SECONDS", {"crl": 0, "ocsp": 0})
    with CaServer() as server:
        yield server
