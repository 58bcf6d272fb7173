import re

import pytest

from aa import InputError
from aa.cli.init import conf_file
from aa.site.site import Site, read_config
from tests.support.lab import RELEASED
from tests.support.messages import entity
from tests.support.tools import installed

LDAP = '[directory]\nurl = "ldap://127.0.0.1"\nbase = "dc=example,dc=org"\n'
MISTAKES = {
    "asertion_seconds = 1": "asertion_seconds: unknown key (did you mean assertion_seconds?)",
    "assertion_seconds = '1'": "assertion_seconds: must be a valid integer",
    "clock_skew_seconds = 901": "clock_skew_seconds: must be less than or equal to 900",
    "[server]\nassertion_seconds = 1": "assertion_seconds belongs at the top, before the first",
    "[server]\nasertion_seconds = 1": "did you mean assertion_seconds? It belongs at the top",
    "[server]\nlisen = 'a:1'": "server.lisen: unknown key (did you mean listen?)",
    "[server]\ncolour = 1": "the keys here are listen, proxies, ",
    "proxies = '::1'": "proxies belongs under [server]",
    "lookups = true": "lookups belongs under [requesters.NAME]",
    "[audit]\nkey = 'a'": "under [[keys.signing]] or ",
    "[organization]\nname = 'a'": "belongs in a table of its own, [metadata.organization]",
    "[[mapping]]\ntype = 'entry'\nsyntax = 'dn'": 'under [[mapping]] with type = "attribute"',
    "[[rule]]\nid = 'a'": "rule belongs in policy.toml, in a table of its own, [[rule]]",
    "release = 'mail'": "release belongs in policy.toml, under [[rule]]",
    "[mapping]\ntype = 'entry'": "mapping: write [[mapping]], with double brackets",
    "[feed]\nurl = 'a'": "feed: write [[feed]], with double brackets",
    "mapping = 'entry'": "mapping: must be a table; write [[mapping]] ",
    "[[server]]": "server: must be a table; write [server] ",
    "[[requesters]]": "requesters: must be a table; write [requesters.NAME] ",
    "[requesters.sp.example.org]": "a name with dots needs quotes",
    "[server]\nprincipal_page = 'yes'": "write true or false, without quotes",
    "[server]\nmax_tls_version = 1.2": "put it in quotes",
    "[server]\nlisten = ['a:1']": "write one value, without brackets",
    "[server]\nproxies = '::1, ::2'": 'several values are written ["a", "b"]',
    "[server]\ncertificate_header = 'X-A: b'": "must be a header's name alone",
    "format = 2": "format: must be 1",
    "directory = 1": "directory: must be a table",
    "scope = 'again'": "not valid TOML",
    "[server]\nlisten = '8443'": "server.listen: must be HOST:PORT",
    "[directory]\nurl = 'http://127.0.0.1'": "directory.url[1]: must be ldaps://",
    "[directory]\nurl = 'ldap://127.0.0.1'": "a url needs a base",
    "[directory]\nbind_dn = 'cn=a'": "bind_dn needs a url",
    "[directory]\nfilter = 'uid=a'": "directory.filter: the filter needs ( at character 1",
    "[directory]\nfilter = '(a:1.2.3:=1)'": "no matching rule 1.2.3",
    LDAP + "bind_dn = 'cn=a'": "exactly one of password_file and password_env",
    LDAP.replace("127.0.0.1", "ldap.example.org") + "start_tls = false": "only on loopback",
    "[[mapping]]\ntype = 'filter'\nfilter = '(uid={CN})'": "suffix: this key is required",
    "[[mapping]]\ntype = 'filter'\nfilter = '(uid={x})'\nsuffix = 'C=US'": "{x} is not a part",
    "[[mapping]]\ntype = 'filter'\nfilter = '(|(uid={CN})(a=b))'\nsuffix = 'C=US'": "every way",
    "[[mapping]]\ntype = 'filter'\nfilter = '(uid={CN}*)'\nsuffix = 'C=US'": "every way",
    "[requesters.'*']\nsubject = 'CN=a'": "belongs to one requester",
    "[self_query]\nshared_key_file = 'a'": "for third parties only",
    "[[ca]]\nsubject = 'CN=a'\n[[ca]]\nsubject = '/CN=A'": "the same subject",
    "[assurance]\norders = [['a', 'b'], ['a']]": "assurance.orders: a is listed twice",
    "[assurance]\ncertified = 'a'": "assurance.certified: a is not in assurance.orders",
    "[[ca]]\nsubject = 'CN=a'\nfloor = 'a'": "ca CN=a: a is not in assurance.orders",
    "assurance.orders = [['a', 'b']]\nca = [{subject = 'CN=a', floor = 'b', ceiling = 'a'}]": (
        "floor is above its ceiling"
    ),
    "[server]\nproxies = 'proxy'": "server.proxies[1]: 'proxy' does not appear to be",
    "[store]\nurl = 'redis://:secret@127.0.0.1'": "put the password in password_file",
    "[[feed]]\nurl = 'file:///feed.xml'\ncertificate = 'a'": "must be an http or https URL",
    "[[mapping]]\ntype = 'GRIDMAP'": "mapping[1]: type must be one of 'attribute', ",
    "[[mapping]]\nattribute = 'a'": "mapping[1]: the key type is required",
    "[attributes.role]\nsource = 'title'": "attributes.role: not a standard attribute",
    "[attributes.role]\nname = 'urn:oid:2.5.4.4'": "role and sn have the same name",
    "[attributes.sn]\nsource = 'cn'\nvalues = 'a'": "only one of source, values, groups",
}
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: f"\n\n{text}\n\n".encode(),
}


@pytest.mark.parametrize(("toml", "problem"), MISTAKES.items(), ids=MISTAKES.values())
def test_a_mistake_names_the_file_the_key_and_the_remedy(lab, toml, problem):
    lab.configure(toml)
    with pytest.raises(InputError, match=r"aa\.toml: .*" + re.escape(problem)):
        Site(lab.folder)


RULE = "[[rule]]\nid = 'a'\nself = true\n"
POLICY_MISTAKES = {
    RULE + "release = 'mail, cn'": 'write a list: ["mail", "cn"]',
    RULE + "deny = ['mail cn']": 'write a list: ["mail", "cn"]',
    RULE + "release = 'urn:oid:2.5.4.3'": "write its short name, cn",
    "release = 'mail'": "release belongs under [[rule]]",
    "[rule]\nid = 'a'": "write [[rule]], with double brackets",
    "[[rules]]\nid = 'a'": "unknown key (did you mean rule?)",
    "[server]": "server belongs in aa.toml, in a table of its own, [server]",
}


@pytest.mark.parametrize(("toml", "problem"), POLICY_MISTAKES.items())
def test_a_mistake_in_the_policy_says_what_to_write(lab, toml, problem):
    lab.write("policy.toml", toml)
    with pytest.raises(InputError, match=r"policy\.toml: .*" + re.escape(problem)):
        Site(lab.folder)


@pytest.mark.parametrize(
    ("url", "listen", "endpoint"),
    [
        ("https://localhost:8443/", ("127.0.0.1", 8443), "https://localhost:8443/aa"),
        ("https://[::1]:8443", ("::1", 8443), "https://[::1]:8443/aa"),
        ("https://aa.example.org/idp/AA", ("", 443), "https://aa.example.org/idp/AA"),
    ],
)
def test_a_loopback_url_binds_to_loopback_only(lab, url, listen, endpoint):
    lab.url = url
    lab.configure()
    config = read_config(lab.folder)
    assert (config.listen, config.url) == (listen, endpoint)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(lab, save):
    lab.write("metadata/sp.xml", '<?xml version="1.0" encoding="UTF-8"?>\n' + entity())
    for name in ("aa.toml", "policy.toml", "people.ldif", "metadata/sp.xml", "keys/signing.key"):
        lab.write(name, save((lab.folder / name).read_text()))
    assert lab.ask().attributes == RELEASED


@pytest.mark.parametrize("name", ["aa.toml", "policy.toml", "people.ldif"])
def test_an_undeclared_code_page_is_not_guessed(lab, name):
    lab.write(name, b"\n# caf\xe9\n" + (lab.folder / name).read_bytes())
    with pytest.raises(InputError, match=f"{name}: line 2 is not valid UTF-8"):
        Site(lab.folder)


def test_the_commented_examples_in_conf_are_valid(lab):
    def uncommented(name):
        head, mark, examples = conf_file(name).partition("\n## ")
        return head + re.sub(r"(?m)^#(?!#) ?", "", mark + examples)

    lab.write("aa.toml", uncommented("aa.toml") + uncommented("assurance.toml"))
    lab.write("policy.toml", uncommented("policy.toml"))
    installed("/etc/grid-security/certificates")
    lab.write("keys/ldap-password", "secret")
    lab.write("federation.crt", (lab.folder / "keys/tls.crt").read_bytes())
    site = Site(lab.folder)
    assert site.config.directory.url
    assert len(site.config.assurance.orders) == 3
    assert len(site.policy.rules) >= 3
