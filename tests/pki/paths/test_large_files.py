import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from aa.pki.paths import large_files
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.locks import flocked
from tests.support.messages import DENIED, USER, self_query
from tests.support.volumes import project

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


def test_a_locked_copy_holds_up_no_other_file_and_is_tried_again(lab, monkeypatch):
    monkeypatch.setattr(large_files, "_LOCK_SECONDS", 0.01)
    lab.write("trust/ca.crl", pki.long_crl(CA, 6000, HOLDER))
    assert statuses(lab) == [DENIED, "Success"]
    with flocked(*lab.folder.glob("state/trust/*/lock")):
        [problem] = lab.follow("trust/ca.crl", pki.long_crl(CA, 6000, HOLDER, OTHER))
        assert "another process has kept it locked" in problem
    lab.notice()
    assert statuses(lab) == [DENIED, DENIED]


def test_a_link_that_is_swapped_leaves_one_copy(lab):
    project(lab.folder / "trust", {"ca.crl": pki.long_crl(CA, 6000, HOLDER)})
    assert statuses(lab) == [DENIED, "Success"]
    project(lab.folder / "trust", {"ca.crl": pki.long_crl(CA, 6000, HOLDER, OTHER)})
    lab.notice()
    assert statuses(lab) == [DENIED, DENIED]
    assert len(list(lab.folder.glob("state/trust/*/*/*.crl"))) == 1
