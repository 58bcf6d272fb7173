import pytest

from aa import DistinguishedName as DN
from aa import InputError
from aa.pki.paths.namespaces import permits, read_namespaces, read_signing_policy

CA = "access_id_CA X509 '/CN=Test CA'"
SIGN = "pos_rights globus CA:sign"
SUBJECTS = "cond_subjects globus '\"/O=Grid/*\"'"


def namespaces(*rules):
    text = "\n".join(f'TO Issuer SELF {verb} Subject "{pattern}"' for verb, pattern in rules)
    return list(read_namespaces(text, lambda: DN("/CN=Test CA")))


def test_a_pattern_must_cover_the_whole_name():
    rules = namespaces(("PERMIT", "/O=Grid/CN=[a-z]+"))
    assert permits(rules, DN("/O=Grid/CN=a"))
    assert not permits(rules, DN("/O=Grid/CN=a/CN=1"))


def test_a_denial_with_unescaped_brackets_holds():
    rules = namespaces(("PERMIT", ".*"), ("DENY", "/O=Grid (Test)/CN=a"))
    assert permits(rules, DN("/O=Grid (Test)/CN=b"))
    assert not permits(rules, DN("/O=Grid (Test)/CN=a"))


def test_a_denial_that_we_would_misread_is_refused():
    with pytest.raises(InputError, match="POSIX"):
        namespaces(("DENY", "/CN=[[:alpha:]]+"))


@pytest.mark.parametrize(
    "lines",
    [
        [CA, SUBJECTS],
        [SIGN, SUBJECTS],
        [CA, SIGN, SUBJECTS, CA, SUBJECTS],
        [CA, SIGN.replace("sign", "none"), SUBJECTS],
        [CA, SIGN, SUBJECTS.replace("cond_", "neg_")],
        [CA, SIGN, SUBJECTS + " except"],
    ],
    ids=["no right", "no CA", "another's right", "another right", "another keyword", "more text"],
)
def test_a_signing_policy_grants_only_what_it_plainly_says(lines):
    assert permits(list(read_signing_policy(f"{CA}\n{SIGN}\n{SUBJECTS}")), DN("/O=Grid/CN=a"))
    with pytest.raises(InputError, match="not a signing policy line"):
        list(read_signing_policy("\n".join(lines)))


def test_a_signing_policy_with_one_unquoted_pattern_still_restricts():
    rules = list(read_signing_policy(f"{CA}\n{SIGN}\ncond_subjects globus '/O=Grid/*'"))
    assert [permits(rules, DN(name)) for name in ("/O=Grid/CN=a", "/O=B/CN=a")] == [True, False]


@pytest.mark.parametrize(
    "pattern",
    ["(", "a{99999999999999999999}", "a{" + "1" * 5000 + "}", "(" * 2000 + ")" * 2000, "(?a)(?u)a"],
    ids=["unclosed", "a large count", "a long count", "deep nesting", "flags that conflict"],
)
def test_a_pattern_that_cannot_be_compiled_is_bad_input(pattern):
    with pytest.raises(InputError, match="not a usable pattern"):
        namespaces(("PERMIT", pattern))


@pytest.mark.parametrize(
    ("glob", "permitted", "refused"),
    [
        ("/CN=" + "*a" * 30 + "b", "a" * 60 + "b", "a" * 60),
        ("/CN=[ab]?", "[AB]c", "ac"),
        ("/CN=[!a].*", "[!a].", "b."),
        ("/CN=[[:a]", "[[:a]", "a"),
    ],
    ids=["many stars", "brackets", "a negation", "like a POSIX class"],
)
def test_only_stars_and_question_marks_are_special_in_a_signing_policy(glob, permitted, refused):
    rules = list(read_signing_policy(f"{CA}\n{SIGN}\ncond_subjects globus '{glob}'"))
    assert permits(rules, DN(f"/CN={permitted}"))
    assert not permits(rules, DN(f"/CN={refused}"))
