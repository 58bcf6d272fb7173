"""Each key of aa.toml and policy.toml, in each place, takes effect or is reported.

To add a key: if it restricts nothing, put it in RESTRICT_NOTHING under the reason. Otherwise give
it a line in RESTRICTIONS, mostly `Stops(the table's head, the key's line)`.
"""

from datetime import timedelta

import pytest

import aa
from aa.authority.metadata import authority_metadata
from aa.pki import generate
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.federation import SIGNER, feed
from tests.support.lab import CA, HOLDER, PEOPLE, Lab
from tests.support.light_lab import LightLab
from tests.support.messages import (
    MAIL,
    SP,
    USER,
    aggregate,
    attribute,
    entity,
    query,
    self_query,
    stamp,
)
from tests.support.metadata import ENTITY_CATEGORY
from tests.support.restrictions import (
    REQUESTER_PLACES,
    RULE_PLACES,
    Refused,
    Reported,
    ShownBy,
    Stops,
    accepted_keys,
    gets_mail,
)
from tests.support.slapd import GROUPS, GROUPS_TOP, group
from tests.support.tools import free_port
from tests.support.web import web_server

NODE = pki.issue("CN=node", CA)
ENTRY = "uid=test1,ou=people,dc=example,dc=org"
TEST_CA = "[[ca]]\nsubject = 'CN=Test CA,C=US'"
ORDERS = "assurance.orders = [['urn:low', 'urn:high']]\n"


def each(places, keys):
    return [f"{place}.{key}" for place in places for key in keys.split()]


RESTRICT_NOTHING = {
    "says what or where something is": [
        *("format", "entity_id", "url", "scope", "trust.folder", "audit.file"),
        *each(["keys.signing", "keys.encryption", "keys.tls"], "key certificate"),
        *each(["directory"], "ldif url bind_dn password_file password_env certificate_attribute"),
        *each(["store"], "url sentinels password_file"),
        *each(["directory", "store"], "certificate key key_password_file"),
        *each(["keys.signing", "keys.encryption", "keys.tls"], "password_file"),
        *each(["source", "import"], "url query rows columns user token_file certificate key"),
        *each(["source", "import"], "password_file password_env key_password_file"),
        *each(["source.oauth", "import.oauth"], "token_url client_id secret_file scope"),
        *("source.by", "source.type", "import.certificate_key", "import.timeout_seconds"),
        *each(["feed"], "url mdq"),
        *each(["ca"], "subject crl_url ocsp_url"),
        *each(["metadata"], "sign organization.name organization.display_name organization.url"),
        *each(["metadata.contacts"], "type name email"),
        *each(["assurance"], "orders"),
        *each(RULE_PLACES, "id"),
        *each(["server"], "certificate_header drain_seconds proxy_protocol"),
        *each(REQUESTER_PLACES, "subject_header"),
    ],
    "says how a person is found": [
        *each(["mapping.attribute"], "type attribute syntax"),
        *each(["mapping.entry", "mapping.certificate"], "type"),
        *each(["mapping.filter"], "type"),
        *each(["mapping.gridmap"], "type file attribute"),
        *each(["mapping.context"], "type saml_attribute attribute"),
        *each(["mapping.identifier", "mapping.pairwise"], "type attribute"),
        "mapping.identifier.definition",
    ],
    "shapes a value or an answer": [
        *each(["attributes"], "name source values template scope binary"),
        *each(["attributes"], "based_on lower_case"),
        *each(["attributes.first_of"], "source values based_on template lower_case scope"),
        *each(["attributes.pairwise"], "stored salt_file encoded_salt algorithm encoding"),
        *each(REQUESTER_PLACES, "subject_confirmation sign_response reply_key shared_key_file"),
    ],
    "allows what is otherwise refused": [
        *each(["server"], "proxies metrics_from principal_page"),
        *each(REQUESTER_PLACES, "allow_sha1 allow_server_certificate lookups"),
        *("feed.allow_sha1", "ca.floor", "ca.ocsp_signer", "assurance.policies"),
        *("mapping.pairwise.requesters", "mapping.attribute.issuers", "directory.cache_seconds"),
        *("source.not_found", "source.cache_seconds"),
        *each(RULE_PLACES, "release self"),
    ],
}


def asks_itself(lab):
    return "mail" in lab.ask(self_query(), tls=HOLDER).attributes


def node_gets_mail(lab):
    return "mail" in lab.ask(tls=NODE).attributes


def twice(passes):
    return lambda lab: passes(lab) and passes(lab)


def requester_settings():
    places = {
        "requesters.ID": (f"[requesters.'{SP}']", gets_mail),
        # A table of its own, which sets something else, does not lift it.
        "requesters.*": (f"[requesters.'{SP}']\nallow_sha1 = true\n[requesters.'*']", gets_mail),
        "requesters.listed": (f"[requesters.'{SP}']\nsubject = 'CN=node'", node_gets_mail),
        "self_query": ("[self_query]", asks_itself),
    }
    star_over_listed = f"[requesters.'{SP}']\nsubject = 'CN=node'\n[requesters.'*']"
    for key, value in {
        "require_signed_query": "true",
        "require_encrypted_name_id": "true",
        "encrypt_assertion": "true",
        "queries_per_minute": "1",
    }.items():
        line = f"{key} = {value}"
        for place, (head, passes) in places.items():
            yield f"{place}.{key}", Stops(head, line, passes=twice(passes))
        yield f"requesters.*.{key}", Stops(star_over_listed, line, passes=twice(node_gets_mail))
    subject = "subject = 'CN=node'"
    yield "requesters.ID.subject", Stops(f"[requesters.'{SP}']", subject)
    yield "requesters.*.subject", Refused("[requesters.'*']", subject, words="one requester")
    yield "self_query.subject", Refused("[self_query]", subject, words="third parties only")
    yield (
        "requesters.listed.subject",
        Stops(f"[requesters.'{SP}']", "subject = 'CN=x'", passes=node_gets_mail, otherwise=subject),
    )


DESCRIBED = {
    "metadata/sp.xml": aggregate(
        entity(
            extensions='<mdrpi:RegistrationInfo registrationAuthority="urn:a"/>'
            f"<mdattr:EntityAttributes>{attribute(ENTITY_CATEGORY, 'urn:a')}"
            f"{attribute('urn:kind', 'urn:a')}</mdattr:EntityAttributes>",
            requests='<md:RequestedAttribute Name="urn:oid:2.5.4.4"/>',
        ),
        extra='Name="urn:a"',
    )
}
LISTED = DESCRIBED | {"aa.toml": f"[requesters.'{SP}']\nsubject = 'CN=node'"}
# For each selector, a line that selects that service and one that does not.
SELECTORS = {
    "requesters": (f"requesters = '{SP}'", "requesters = 'urn:b'"),
    "except_requesters": (
        "requesters = '*'\nexcept_requesters = 'urn:b'",
        f"requesters = '*'\nexcept_requesters = '{SP}'",
    ),
    "entity_attributes": tuple(f"entity_attributes.'urn:kind' = 'urn:{v}'" for v in "ab"),
    **{
        key: (f"{key} = 'urn:a'", f"{key} = 'urn:b'")
        for key in (
            "entity_categories",
            "all_entity_categories",
            "registration_authorities",
            "entity_groups",
        )
    },
}
RELEASE = "[[rule]]\nid = 'release'\nrelease = ['mail', 'sn']\n"
DENY = f"{RELEASE}requesters = '*'\nself = true\n[[rule]]\nid = 'deny'\n"


def rule(before, line, passes, otherwise="", files=DESCRIBED):
    return Stops(before, line, "policy.toml", files, passes, otherwise)


def rule_keys():
    for prefix, own in (("", ""), ("self ", "self = true\n")):
        releasing, denying = f"{prefix}release rule", f"{prefix}deny rule"
        # In a self rule too, the selectors say which third parties it is for.
        for key, (hit, miss) in SELECTORS.items():
            yield f"{releasing}.{key}", rule(RELEASE + own, miss, gets_mail, hit)
            denial = f"{DENY}{own}deny = 'mail'"
            yield f"{denying}.{key}", rule(denial, hit, gets_mail, miss)
            yield f"{denying}.{key}", rule(denial, hit, node_gets_mail, miss, LISTED)
        whom, passes = (own, asks_itself) if own else ("requesters = '*'\n", gets_mail)
        staff, student = (f"principal.eduPersonAffiliation = '{v}'" for v in ("staff", "student"))
        yield f"{releasing}.principal", rule(RELEASE + whom, student, passes, staff)
        yield f"{denying}.principal", rule(f"{DENY}{whom}deny = 'mail'", staff, passes, student)
        for key, line in {
            "deny": "deny = 'mail'",
            "deny_values": "deny_values.mail = 't*'",
        }.items():
            yield f"{releasing}.{key}", rule(RELEASE + whom, line, passes)
            yield f"{denying}.{key}", rule(DENY + whom, line, passes, "deny = 'sn'")
        files = DESCRIBED | {"aa.toml": ORDERS}
        for key, line in {
            "values": "values.mail = 'other*'",
            "only_requested": "only_requested = true",
            "only_required": "only_required = true",
            "minimum_assurance": "minimum_assurance = 'urn:low'",
        }.items():
            yield f"{releasing}.{key}", rule(RELEASE + whom, line, passes, files=files)
            denial = f"{DENY}{whom}deny = 'mail'"
            yield f"{denying}.{key}", Refused(denial, line, "policy.toml", files, "release")


def lasts_ten_minutes(request, **tls):
    def passes(lab):
        end = lab.ask(request(), **tls).one("//saml:Conditions/@NotOnOrAfter")
        return end > stamp(lab.now + timedelta(minutes=10))

    return passes


def answers(request):
    return lambda lab: lab.ask(request(lab)).status == "Success"


def published(lab):
    site = lab.authority.site
    return authority_metadata(site.config, site.keys, lab.now).decode()


def unpublished_key(use):
    def passes(lab):
        generate.save(pki.party("sp"), lab.folder / "keys/old")
        text = "".join(published(lab).split())
        return pem_of(pki.party("sp").certificate).decode().splitlines()[4] in text

    def table(stem):
        return f"[[keys.{use}]]\nkey = 'keys/{stem}.key'\ncertificate = 'keys/{stem}.crt'\n"

    return Stops(table(use) + table("old"), "publish = false", passes=passes)


def loads_metadata(lab):
    try:
        return gets_mail(lab)
    except aa.InputError as error:
        assert "sp.xml" in str(error)
        return False


def answers_over_https(lab):
    with lab.server(), lab.connect() as wire:
        return wire.ask().status == "Success"


def takes_the_feed(lab):
    [source] = lab.authority.site.requesters.feeds
    with web_server(PORT, lambda *_: (200, {}, feed().encode())):
        try:
            return bool(source.fetch(SP if source.settings.mdq else None, lab.now)[0])
        except aa.InputError:
            return False


def by_mail(lab):
    subject = '<saml:NameID Format="urn:mail">test1@example.org</saml:NameID>'
    return lab.ask(query(subject=subject)).status == "Success"


def by_context(lab):
    name = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
    mapping = aa.AttributeMapping("rdn", "2.5.4.3", name, ("test1@example.org",))
    context = pki.context("urn:low", mapping)
    return "mail" in lab.ask(self_query(), tls=pki.issue(USER, CA, extensions=[context])).attributes


def is_told(name, value):
    return lambda lab: value in lab.ask().attributes.get(name, ())


def claims_high(lab):
    card = pki.issue(USER, CA, extensions=[pki.context("urn:high")])
    return "urn:high" in lab.ask(self_query(), tls=card).all("//saml:AuthnContextClassRef/text()")


def logs_the_subject(lab):
    lab.ask()
    return "Test User 1" in str(lab.audit[-1])


BY_FILTER = "[[mapping]]\ntype = 'filter'\n"
BY_NAME = f"{BY_FILTER}filter = '(cn={{CN}})'\n"
BY_MAIL = "[[mapping]]\ntype = 'identifier'\nattribute = 'mail'\n"
PORT = free_port()
FEED_URL = f"[[feed]]\nurl = 'http://127.0.0.1:{PORT}/'\n"
SIGNED = "certificate = 'federation.crt'"
# With no file of its own to stop at, the site loads under any limit.
FEDERATED = {"federation.crt": pem_of(SIGNER.certificate), "metadata/sp.xml": aggregate()}
GROUPED = {
    "people.ldif": f"{PEOPLE}memberOf: cn=grid-a,{GROUPS}\n\n{GROUPS_TOP}"
    + group("grid-a", ("member", ENTRY), ("l", "Here"))
}
IN_GROUP = is_told("isMemberOf", "grid-a")
HIGH = f"{ORDERS}assurance.certified = ['urn:high']\n"


def value_keys(table, head):
    """The keys that narrow an attribute's values. `head` opens the table of a given attribute."""
    mail = head("mail") + "\nsource = 'mail'"
    yield f"{table}.match", Stops(mail, "match = 'other.*'")
    yield f"{table}.map", Stops(mail, "map = { other = 'other' }")
    groups, base = head("isMemberOf") + "\n", f"groups.base = '{GROUPS}'"
    searched, grouped = "groups.filter = '(member={dn})'", {"files": GROUPED, "passes": IN_GROUP}
    yield (
        f"{table}.groups.base",
        Stops(groups + searched, f"groups.base = '{ENTRY}'", otherwise=base, **grouped),
    )
    yield (
        f"{table}.groups.filter",
        Stops(groups + base, "groups.filter = '(&(member={dn})(l=x))'", **grouped),
    )
    yield (
        f"{table}.groups.name",
        Stops(f"{groups}{base}\n{searched}", "groups.name = 'l'", **grouped),
    )
    yield (
        f"{table}.groups.name",
        Reported(groups + base, "groups.name = 'l'", files=GROUPED, words="ignored"),
    )


RESTRICTIONS = [
    *requester_settings(),
    *rule_keys(),
    *((f"keys.{use}.publish", unpublished_key(use)) for use in ("signing", "encryption", "tls")),
    (
        "clock_skew_seconds",
        Stops(
            "",
            "clock_skew_seconds = 10",
            passes=answers(lambda lab: query(at=lab.now - timedelta(seconds=60))),
        ),
    ),
    ("assertion_seconds", Stops("", "assertion_seconds = 60", passes=lasts_ten_minutes(query))),
    (
        "self_assertion_seconds",
        Stops("", "self_assertion_seconds = 60", passes=lasts_ten_minutes(self_query, tls=HOLDER)),
    ),
    (
        "try_reversed_names",
        Stops(
            "",
            "try_reversed_names = false",
            passes=answers(lambda _: query("C=US,O=Example Grid,CN=Test User 1")),
        ),
    ),
    ("limits.dn_bytes", Stops("[limits]", "dn_bytes = 10")),
    ("limits.metadata_bytes", Stops("[limits]", "metadata_bytes = 99", passes=loads_metadata)),
    (
        "limits.requested_attributes",
        Stops(
            "[limits]",
            "requested_attributes = 1",
            passes=answers(lambda _: query(asks=attribute(MAIL) + attribute("sn"))),
        ),
    ),
    (
        "metadata.valid_days",
        Stops("[metadata]", "valid_days = 1", passes=lambda lab: "validU" not in published(lab)),
    ),
    (
        "audit.subject_key_file",
        Stops("[audit]", "subject_key_file = 'k'", files={"k": "5a" * 32}, passes=logs_the_subject),
    ),
    ("directory.base", Stops("[directory]", f"base = '{GROUPS}'", files=GROUPED)),
    ("directory.filter", Stops("[directory]", "filter = '(!(uid=test1))'")),
    ("directory.filter", Stops("[directory]", "filter = '(!(uid=test1))'", passes=asks_itself)),
    ("directory.type", Refused("[directory]", "type = 'active-directory'", words="needs a url")),
    (
        "directory.ca_file",
        Reported(
            f"[directory]\nurl = 'ldap://127.0.0.1:{PORT}'\nbase = '{GROUPS}'",
            "ca_file = 'trust/ca.pem'",
            words="ca_file does nothing",
        ),
    ),
    (
        "mapping.filter.filter",
        Stops(
            f"{BY_FILTER}suffix = 'C=US'",
            "filter = '(&(cn={CN})(uid=other))'",
            otherwise="filter = '(cn={CN})'",
        ),
    ),
    ("mapping.filter.suffix", Stops(BY_NAME, "suffix = 'C=SE'", otherwise="suffix = 'C=US'")),
    ("mapping.filter.extract", Stops(f"{BY_NAME}suffix = 'C=US'", "extract.CN = '(?P<n>x)'")),
    *(
        (
            "mapping.filter.issuers",
            Stops(f"{BY_NAME}suffix = 'C=US'", "issuers = 'CN=Other CA'", passes=passes),
        )
        for passes in (gets_mail, asks_itself)
    ),
    (
        "mapping.context.issuers",
        Stops(
            "[[mapping]]\ntype = 'context'",
            "issuers = 'CN=Other CA'",
            passes=by_context,
            otherwise="issuers = 'CN=Test CA,C=US'",
        ),
    ),
    (
        "mapping.identifier.formats",
        Stops(BY_MAIL, "formats = 'urn:other'", passes=by_mail, otherwise="formats = 'urn:mail'"),
    ),
    (
        "mapping.identifier.requesters",
        Stops(f"{BY_MAIL}formats = 'urn:mail'", "requesters = 'urn:other'", passes=by_mail),
    ),
    *value_keys("attributes", "[attributes.{}]".format),
    *value_keys("attributes.first_of", "[[attributes.{}.first_of]]".format),
    ("attributes.map", Reported("[attributes.jpegPhoto]", "map = { a = 'b' }", words="its map")),
    *(
        (f"{place}.{key}", Stops(head, f"{key} = true", passes=asks_itself))
        for place, head in (("trust", "[trust]"), ("ca", TEST_CA))
        for key in ("require_crl", "require_context")
    ),
    ("ca.require_policies", Stops(TEST_CA, "require_policies = '2.999.1'", passes=asks_itself)),
    (
        "ca.ceiling",
        Stops(
            HIGH + TEST_CA,
            "ceiling = 'urn:low'",
            passes=claims_high,
            otherwise="ceiling = 'urn:high'",
        ),
    ),
    (
        "assurance.certified",
        Stops(
            f"{TEST_CA}\nceiling = 'urn:high'\n[assurance]\norders = [['urn:low', 'urn:high']]",
            "certified = 'urn:low'",
            passes=claims_high,
            otherwise="certified = 'urn:high'",
        ),
    ),
    (
        "feed.lookups_per_minute",
        Reported(FEED_URL + SIGNED, "lookups_per_minute = 1", files=FEDERATED, words="without mdq"),
    ),
    *(
        (
            "feed.certificate",
            Stops(
                FEED_URL + kind,
                "certificate = 'trust/ca.pem'",
                files=FEDERATED,
                passes=takes_the_feed,
                otherwise=SIGNED,
            ),
        )
        for kind in ("", "mdq = true")
    ),
    *(
        (
            "limits.metadata_bytes",
            Stops(
                f"{FEED_URL}{SIGNED}\n{kind}\n[limits]",
                "metadata_bytes = 500",
                files=FEDERATED,
                passes=takes_the_feed,
            ),
        )
        for kind in ("", "mdq = true")
    ),
    ("limits.request_bytes", Stops("[limits]", "request_bytes = 99", passes=answers_over_https)),
    *(
        (key, ShownBy(file, test))
        for key, file, test in (
            (
                "server.max_tls_version",
                "server/test_tls.py",
                "test_a_card_without_pss_needs_tls_1_2",
            ),
            ("server.listen", "site/test_config.py", "test_a_loopback_url_binds_to_loopback_only"),
            ("directory.ca_file", "pki/test_encoding_faults.py", "test_a_directorys_ca_file"),
            (
                "directory.start_tls",
                "directory/ldap/test_directory.py",
                "test_tls_checks_the_certificate_and_the_host_name",
            ),
            ("directory.timeout_seconds", "server/test_faults.py", "test_slapd_fails_and_returns"),
            (
                "directory.type",
                "directory/ldap/test_active_directory_type.py",
                "test_disabled_and_expired_accounts_do_not_exist",
            ),
            ("store.ca_file", "server/test_nodes.py", "test_redis_over_tls_is_verified"),
            (
                "feed.refresh_seconds",
                "requesters/test_feeds.py",
                "test_the_server_drops_an_entity_that_mdq_no_longer_has",
            ),
            (
                "feed.lookups_per_minute",
                "requesters/test_feeds.py",
                "test_mdq_look_ups_are_cached_and_rate_limited",
            ),
            (
                "source.requester_column",
                "sources/test_sql.py",
                "test_a_row_may_be_for_one_requester",
            ),
            ("source.timeout_seconds", "sources/test_sql.py", "test_a_slow_query_is_a_refusal"),
            ("source.ca_file", "sources/test_http.py", "test_only_the_named_cas_are_trusted"),
            ("import.ca_file", "sources/test_http.py", "test_only_the_named_cas_are_trusted"),
            ("directory.max_age_hours", "sources/test_sql.py", "test_a_file_may_be_too_old"),
            (
                "trust.fetch_crls",
                "pki/revocation/crl/test_fetching.py",
                "test_with_no_current_status_the_answer_is_a_refusal",
            ),
            (
                "trust.ocsp",
                "pki/revocation/test_ocsp.py",
                "test_nobody_is_asked_unless_that_is_turned_on_and_the_certificate_is_valid",
            ),
        )
    ),
]


def test_every_key_is_on_one_side_of_the_list():
    restricting = {key for key, _ in RESTRICTIONS}
    harmless = {key for keys in RESTRICT_NOTHING.values() for key in keys}
    assert sorted(accepted_keys() - restricting - harmless) == [], "see this file's first lines"
    assert sorted((restricting | harmless) - accepted_keys()) == []
    assert sorted(restricting & harmless) == []


@pytest.mark.parametrize(("key", "trial"), RESTRICTIONS, ids=[key for key, _ in RESTRICTIONS])
def test_a_restriction_takes_effect_or_is_reported(tmp_path, monkeypatch, key, trial):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # LightLab has no encryption key to keep out of the metadata.
    kind = Lab if key == "keys.encryption.publish" else LightLab
    lab = kind(tmp_path / "site")
    lab.write("people.ldif", f"{PEOPLE}cn: Test User 1\n")
    trial.show(lab)
