"""IGTF's .namespaces and Globus's .signing_policy files, and their rules applied to a name."""

from aa import DistinguishedName, InputError
from aa.base.files import decode
from aa.pki.paths.namespaces import permits, read_namespaces, read_signing_policy
from tests.pki.paths.test_namespaces import CA, SIGN, SUBJECTS

_SUBJECT = DistinguishedName("/O=Grid/OU=People of the Example Laboratory/CN=Test User 1234567890")


def seeds():
    for text in (
        f"# A comment\n{CA}\n{SIGN}\n{SUBJECTS}\n",
        f"{CA}\n{SIGN}\ncond_subjects globus '/O=Gr?d/*/Email=\\xC3\\xA9*'",
        'TO Issuer SELF PERMIT Subject "/O=Grid/CN=[a-z]+"',
        'TO Issuer "/CN=Test CA" \\\n  DENY Subject "/O=Grid (Test)?/(OU|CN)=\\w{1,9}.*"',
        'TO Issuer SELF DENY Subject "/CN=[[:alpha:]]+"',
        f"{CA}\n{SUBJECTS}",
    ):
        yield text.encode()


def check(data):
    return any([_is_read(data, _read_namespaces), _is_read(data, read_signing_policy)])


def _read_namespaces(text):
    return read_namespaces(text, lambda: DistinguishedName("/CN=Test CA"))


def _is_read(data, read):
    try:
        rules = list(read(decode(data)))
    except InputError:
        return False
    permits(rules, _SUBJECT)
    return True
