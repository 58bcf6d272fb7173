"""/jwt and /jwks.json, with PyJWT as the verifier, and the parameters of a look-up."""

import base64
import hashlib
import json
from datetime import timedelta
from urllib.parse import quote

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from aa.authority.issuer import Peer
from aa.pki import generate
from aa.server import lookups
from aa.server.http import Request
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, RELEASED
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, pem
from tests.support.messages import AUTHORITY, SP, USER
from tests.support.softhsm import SoftHsm

ASKER = f"requester={quote(SP, safe='')}"


@pytest.fixture
def lab(lab):
    lab.configure(ON)
    return lab


def ask(lab, more="", card=HOLDER, route=lookups.reply_with_jwt, query=ASKER):
    value = card if isinstance(card, str | None) else quote(pem(card))
    headers = [(b"x-subject-certificate", value.encode())] if card else []
    peer = Peer("127.0.0.1", pki.party("sp").der_chain)
    return route(
        Request(b"GET", "/", (query + more).encode(), headers, b"", peer), peer, lab.authority
    )


def verified(token, key_set):
    key = jwt.PyJWKSet.from_json(key_set)[jwt.get_unverified_header(token)["kid"]]
    return jwt.decode(token, key, [key.algorithm_name], audience=SP, issuer=AUTHORITY)


def claims(lab, reply):
    name, token = reply.attribute_lines.decode().split()
    assert (reply.status, name, reply.body) == (200, "X-Attributes-Jwt:", b"")
    return verified(token, lookups.key_set(lab.authority.site).body)


@pytest.mark.parametrize("curve", [None, ec.SECP256R1(), ec.SECP384R1(), ec.SECP521R1()])
def test_each_kind_of_key_signs_what_pyjwt_accepts(lab, curve):
    if curve:
        signer = pki.issue("CN=signer", private=ec.generate_private_key(curve))
        generate.save(signer, lab.folder / "keys/signing")
    found = claims(lab, ask(lab))
    thumbprint = base64.urlsafe_b64encode(hashlib.sha256(HOLDER.der_chain[0]).digest())
    assert found == {
        "iss": AUTHORITY,
        "aud": SP,
        "sub": USER,
        "iat": found["iat"],
        "exp": found["iat"] + 300,
        "cnf": {"x5t#S256": thumbprint.decode().rstrip("=")},
        "attributes": RELEASED,
    }
    assert (lab.audit[-1]["lookup"], lab.audit[-1]["released"]) == ("certificate", list(RELEASED))


def test_a_curve_that_jws_lacks_is_a_warning_and_a_refusal(lab, cli):
    signer = pki.issue("CN=signer", private=ec.generate_private_key(ec.BrainpoolP256R1()))
    generate.save(signer, lab.folder / "keys/signing")
    assert (ask(lab).status, "/jwt cannot use" in cli("check", lab.folder).output) == (503, True)


def test_a_token_does_not_outlive_the_card(lab):
    card = pki.issue(USER, CA, days=(-1, 0.001))
    assert (
        claims(lab, ask(lab, card=card))["exp"] == card.certificate.not_valid_after_utc.timestamp()
    )


def test_a_rollover_publishes_both_signing_keys_and_no_other(lab):
    generate.save(pki.party("next", "p256"), lab.folder / "keys/next")

    def use(*stems, more=""):
        pairs = [f'{{ key = "keys/{s}.key", certificate = "keys/{s}.crt"' for s in stems]
        lab.configure(f"keys.signing = [{' }, '.join(pairs)}{more} }}]\n{ON}")
        return ask(lab).attribute_lines.split()[1], lookups.key_set(lab.authority.site).body

    old, first_keys = use("signing", "next")
    new, second_keys = use("next", "signing")
    assert verified(new, first_keys)["sub"] == verified(old, second_keys)["sub"] == USER
    assert len(json.loads(second_keys)["keys"]) == 2
    with pytest.raises(KeyError):
        verified(old, use("next", "signing", more=", publish = false")[1])


def test_the_routes_exist_only_with_lookups_and_take_any_method(lab):
    header = {"X-Subject-Certificate": quote(pem(HOLDER))}
    with lab.server(), lab.connect() as wire, lab.connect(tls=None) as anyone:
        keys = anyone.get("/jwks.json")[1]
        for method in ("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND"):
            wire.request(method, f"/jwt?{ASKER}", b'{"subject": "CN=Other"}', header)
            reply = wire.getresponse()
            assert (reply.status, reply.read()) == (200, b"")
            assert verified(reply.headers["X-Attributes-Jwt"], keys)["sub"] == USER
        assert anyone.get(f"/jwt?{ASKER}", header)[0] == 403
        assert "X-Attributes-Jwt" not in anyone.reply.headers
    lab.configure()
    with lab.server(), lab.connect() as wire:
        assert [wire.get(path, header)[0] for path in (f"/jwt?{ASKER}", "/jwks.json")] == [404] * 2


MEMBER, OTHER = "isMemberOf:grid-users", "isMemberOf:grid-admins"
MAIL = {"mail": RELEASED["mail"]}


@pytest.mark.parametrize(
    ("parameters", "right"),
    [
        ("attributes=mail", MAIL),
        ("attributes=mail,sn", MAIL),
        ("attributes=sn", 403),
        (f"require={MEMBER}", RELEASED),
        (f"require={MEMBER}&attributes=mail", MAIL),
        ("require=MAIL:TEST1@example.org&attributes=mail", MAIL),
        (f"require={MEMBER.upper()}", "ISMEMBEROF"),
        ("require=mail:te%C5%BFt1@example.org", "mail"),
        (f"require={OTHER}", "isMemberOf"),
        (f"require={OTHER}&attributes=sn", "isMemberOf"),
        ("require=isMemberOf:payroll", "isMemberOf"),
        ("require=isMemberOf:grid-*", "isMemberOf"),
        ("require=mail:grid-users", "mail"),
        ("require=sn:User&attributes=sn", "sn"),
        ("require=isMembreOf:grid-users", "isMembreOf"),
        (f"require={MEMBER}&require={OTHER}", "isMemberOf"),
        (f"require={MEMBER}&require=mail:test1@example.org", RELEASED),
        (f"require_any={OTHER}&require_any={MEMBER}", RELEASED),
        (f"require_any={OTHER}&require_any=mail:x", "isMemberOf or mail"),
        (f"require_any={MEMBER}&require={OTHER}", "isMemberOf"),
        (f"require_any={OTHER}&require={MEMBER}", "isMemberOf"),
        *((bad, 400) for bad in ("require=", "require", "require=isMemberOf", "require=:x")),
        *((bad, 400) for bad in ("require=isMemberOf:", "requires=a:b", "Require=a:b", "=x")),
        *((bad, 400) for bad in ("attributes=", "attributes=mail,", "require=a:%ff", ASKER)),
        ("attributes=mail&attributes=sn", 400),
        ("&".join([f"require={MEMBER}"] * 257), 400),
    ],
    ids=lambda value: str(value)[:60],
)
def test_parameters(light, cli, parameters, right):
    reply, record = ask(light, f"&{parameters}"), light.audit[-1]
    assert ask(light, f"&{parameters}", route=lookups.reply_to).status == reply.status
    if isinstance(right, dict):
        assert (claims(light, reply)["attributes"], record["released"]) == (right, list(right))
    elif isinstance(right, str):
        assert (reply.status, record["cause"]) == (403, f"a requirement on {right} was not met")
    else:
        assert reply.status == right
    assert bool(reply.attribute_lines) == bool(record["released"]) == isinstance(right, dict)
    if right != 400:
        explained = explain(light, cli, "--parameters", parameters)
        assert (explained["status"], explained.get("cause")) == (record["status"], record["cause"])


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    lab = LightLab(tmp_path_factory.mktemp("light"))
    lab.configure(ON)
    return lab


def explain(lab, cli, *more):
    flags = ("--requester", SP, "--lookup", "--subject", pki.files(HOLDER)[0], "--json")
    return json.loads(cli("explain", lab.folder, *flags, *more).stdout)


def test_all_after_the_first_colon_is_the_value(lab):
    lab.write("people.ldif", PEOPLE + "isMemberOf: grid-vo:a:b\n")
    assert [ask(lab, f"&require=isMemberOf:grid-vo:{v}").status for v in ("a:b", "a")] == [200, 403]


def test_explain_knows_to_the_byte_what_is_too_large(light, cli):
    def with_group_of(size):
        light.write("people.ldif", PEOPLE + f"isMemberOf: grid-{'x' * size}\n")
        return ask(light)

    fits = max(n for n in range(5400, 5600, 4) if with_group_of(n).status == 200)
    for size in range(fits, fits + 5):
        refused = with_group_of(size).status == 403
        assert explain(light, cli).get("too_large_for") == (["/jwt"] if refused else None)
    assert refused and claims(light, ask(light, "&attributes=mail"))["attributes"] == MAIL
    light.write("people.ldif", PEOPLE)


@pytest.mark.parametrize(
    "stranger", [None, "garbage", pki.issue(USER)], ids=["none", "garbage", "own"]
)
def test_strangers_cannot_use_up_a_services_quota(lab, stranger):
    lab.configure(ON + "queries_per_minute = 3")
    lab.now = pki.now() + timedelta(seconds=1)
    statuses = [ask(lab, card=stranger).status for _ in range(5)]
    assert [status == 429 for status in statuses] == [False] * 3 + [True] * 2
    assert [ask(lab).status for _ in range(4)] == [200] * 3 + [429]


def test_check_warns_of_names_that_proxies_confuse(lab, cli):
    for names, warning in (
        (["grid_role", "grid-role"], "takes the header of one"),
        (["grid_role"], "drop a header with _"),
        (["grid-role"], None),
    ):
        defined = "".join(f'{name} = {{ name = "urn:{name}", source = "sn" }}\n' for name in names)
        lab.configure(f"{ON}[attributes]\n{defined}")
        lab.write("policy.toml", f'[[rule]]\nid = "a"\nrequesters = "*"\nrelease = {names}')
        output = cli("check", lab.folder).output
        assert warning in output if warning else "header" not in output


@pytest.mark.parametrize("kind", ["p256", "rsa2048"])
def test_a_key_in_a_token_signs_too(lab, tmp_path, kind):
    ours = pki.party("token", kind)
    hsm = SoftHsm(tmp_path / "hsm").put(ours, "signing", "01")
    lab.write("keys/token.crt", pem(ours))
    lab.configure(f'keys.signing = {{ key = "{hsm.uri()}", certificate = "keys/token.crt" }}\n{ON}')
    with lab.server(env=hsm.env), lab.connect() as wire:
        wire.get(f"/jwt?{ASKER}", {"X-Subject-Certificate": quote(pem(HOLDER))})
        token = wire.reply.headers["X-Attributes-Jwt"]
        assert verified(token, wire.get("/jwks.json")[1])["attributes"] == RELEASED


def test_no_slip_in_a_url_drops_or_changes_a_requirement(lab):
    lab.write("people.ldif", PEOPLE + "isMemberOf: grid-c\nisMemberOf: grid-a b\n")
    header = {"X-Subject-Certificate": quote(pem(HOLDER))}
    right = {
        f"attributes=mail,sn&require={MEMBER}": 200,
        f"attributes=mail,sn&require={OTHER}": 403,
        **{f"attributes=mail,sn{slip}require={OTHER}": 400 for slip in (",", ";", "?", "%26", "")},
        f"require_any={MEMBER}&require_any=mail:x;require={OTHER}": 400,
        "require=isMemberOf:grid-c": 200,
        "require=isMemberOf:grid-c%2B%2B": 403,
        "require=isMemberOf:grid-c++": 400,
        "require=isMemberOf:+grid-c": 400,
        "require=isMemberOf:grid-a+b": 200,
        "require=isMemberOf:grid-a++b": 400,
    }
    with lab.server(), lab.connect() as wire:
        assert {each: wire.get(f"/jwt?{ASKER}&{each}", header)[0] for each in right} == right


def test_a_post_does_not_pass_over_a_requirement(lab):
    body = json.dumps({"requester": SP, "certificate": pem(HOLDER)})
    right = {"": 200, ASKER: 200, f"require={OTHER}": 400, f"{ASKER}&require_any={OTHER}": 400}
    found = {}
    with lab.server(), lab.connect() as wire:
        for query in right:
            wire.request("POST", f"/attributes?{query}", body)
            with wire.getresponse() as reply:
                found[query] = reply.status
                reply.read()
    assert found == right
