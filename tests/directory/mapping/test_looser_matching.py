from tests.support.messages import UNKNOWN, query
from tests.support.slapd import Slapd, person


def test_what_only_the_server_takes_for_a_match_is_none(lab, tmp_path):
    """The search for `X509:<I>*<S>name` also finds a longer subject that ends like that."""
    subjects = {"plain": "C=US,CN=Plain", "longer": "C=US,CN=Longer<S>C=US,CN=Other"}
    people = "".join(
        person(uid, ("altSecurityIdentities", f"X509:<I>C=US,CN=Test CA<S>{subject}"))
        for uid, subject in subjects.items()
    )
    with Slapd(tmp_path, people) as slapd:
        mapping = '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n'
        lab.configure(slapd.settings + mapping)
        assert lab.ask(query("CN=Plain,C=US")).status == "Success"
        assert lab.ask(query("CN=Other,C=US")).status == UNKNOWN
