"""A file may hold its chain in any order."""

import json
from itertools import permutations

import pytest

from aa import requester_metadata
from aa.base.errors import InputError
from aa.cli.options import visitors_chain
from aa.pki.pem import ordered_chain, pem_of
from tests.support import pki
from tests.support.lab import CA, HOLDER
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER

ISSUING = pki.ca("CN=Issuing CA", CA)
LEAF = pki.issue(USER, ISSUING)


def ders(*credentials):
    return [credential.der_chain[0] for credential in credentials]


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "site")


def saved(lab, *credentials):
    return lab.write("chain.pem", b"".join(map(pem_of, ders(*credentials))))


@pytest.mark.parametrize("chain", [(pki.proxy(LEAF), LEAF, ISSUING, CA), (LEAF, CA), (ISSUING, CA)])
def test_any_order(chain):
    for order in permutations(ders(*chain)):
        assert ordered_chain([*order, order[0]]) == ders(*chain)


@pytest.mark.parametrize("bundle", [(LEAF, HOLDER, CA), (CA, pki.ca("CN=Other CA"))])
def test_two_leaves(cli, lab, bundle):
    with pytest.raises(InputError, match="cannot tell which"):
        ordered_chain(ders(*bundle))
    path = saved(lab, *bundle)
    result = cli("metadata", "--requester", SP, "--cert", path)
    assert (result.exit_code, result.stdout, "chain.pem: cannot" in result.stderr) == (1, "", True)
    assert len(json.loads(cli("inspect", path, "--json").stdout)["others"]) == len(bundle) - 1


def test_commands_take_the_leaf(cli, lab):
    path = saved(lab, CA, ISSUING, LEAF)
    document = cli("metadata", "--requester", SP, "--cert", path).stdout_bytes
    assert document == requester_metadata(SP, LEAF.certificate)
    for command in (["inspect"], ["explain", lab.folder, "--requester", SP, "--subject"]):
        assert json.loads(cli(*command, path, "--json").stdout)["subject"] == USER
    assert visitors_chain(path) == ders(LEAF, ISSUING, CA)


def test_a_query_is_about_the_visitor_whatever_follows_its_certificate(lab):
    appended = pki.issue("CN=Test User 2", HOLDER)
    assert visitors_chain(saved(lab, HOLDER, appended))[0] == HOLDER.der_chain[0]


@pytest.mark.parametrize("owner", [CA, HOLDER])
def test_check_warns_of_a_requester_with_a_cas_key(cli, lab, owner):
    lab.write("metadata/sp.xml", requester_metadata(SP, owner.certificate))
    warnings = json.loads(cli("check", lab.folder, "--json").stdout)["warnings"]
    assert any(f"{SP}: its key is that of the CA" in text for text in warnings) == (owner is CA)


@pytest.mark.parametrize("name", ["CN=Stranger", CA.certificate.subject.rfc4514_string()])
def test_a_ca_does_not_give_way_to_a_certificate_that_it_did_not_issue(lab, name):
    stranger = pki.ca(name, private=HOLDER.key)
    assert visitors_chain(saved(lab, stranger, HOLDER))[0] == stranger.der_chain[0]
    assert visitors_chain(saved(lab, CA, HOLDER))[0] == HOLDER.der_chain[0]
