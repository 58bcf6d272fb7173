import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from aa.pki.paths import large_files
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.messages import DENIED, USER, self_query

OTHER = pki.issue(USER, CA)


def statuses(lab):
    return [lab.ask(self_query(), tls=holder).status for holder in (HOLDER, OTHER)]


@pytest.fixture
def lab(lab):
    lab.serving = True
    return lab


def test_a_large_crl_is_read_once_for_all_processes_and_again_when_it_changes(lab, monkeypatch):
    lab.write("trust/ca.crl", pki.long_crl(CA, 6000, HOLDER))
    assert statuses(lab) == [DENIED, "Success"]
    assert lab.follow("trust/ca.crl", pki.long_crl(CA, 6000, HOLDER, OTHER)) == []
    assert statuses(lab) == [DENIED, DENIED]
    assert len(list(lab.folder.glob("state/trust/*/*/*.crl"))) == 1
    monkeypatch.delattr(large_files, "_build")
    lab.configure()
    assert statuses(lab) == [DENIED, DENIED]


def test_a_large_file_may_hold_cas_too_and_keeps_its_last_good_content(lab):
    both = pem_of(CA.certificate) + pki.long_crl(CA, 6000, HOLDER, encoding=Encoding.PEM)
    lab.write("trust/ca.pem", both)
    assert statuses(lab) == [DENIED, "Success"]
    [problem] = lab.follow("trust/ca.pem", both[:-100])
    assert problem.endswith("ca.pem: its X509 CRL block has no END line")
    assert statuses(lab) == [DENIED, "Success"]
