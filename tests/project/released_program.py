"""A program that uses only what commit 9cb23a1 made public. It prints what it sees, as JSON.

It runs in a folder that test_upgrade.py prepares, on whichever `aa` is on the path.
"""

import dataclasses
import inspect
import json
from functools import cache
from pathlib import Path

from click.testing import CliRunner
from cryptography import x509

import aa
from aa.cli import main

SP, USER = "https://sp.example.org/saml", "CN=Test User 1,O=Example Grid,C=US"
METADATA = "authority.xml"


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else default_of(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def default_of(value):
    return "a function" if callable(value) else repr(value)


def library():
    """Signatures, and the other facts about each export."""
    signatures, facts = {}, []
    for name in aa.__all__:
        export = getattr(aa, name)
        facts.append(name)
        if not inspect.isclass(export):
            signatures[name] = parameters(export)
            continue
        facts += [f"{name} is a {base.__name__}" for base in export.__mro__]
        if dataclasses.is_dataclass(export):
            facts += [f"{name}.{field.name}" for field in dataclasses.fields(export)]
        for member in dir(export):
            value = getattr(export, member, None)
            ours = (getattr(value, "__module__", None) or "").startswith("aa.")
            if not member.startswith("_") or (ours and member.endswith("__")):
                facts.append(f"{name}.{member}")
                if ours and inspect.isroutine(value):
                    signatures[f"{name}.{member}"] = parameters(value)
    return {"signatures": signatures, "facts": facts}


def flags():
    found = {}
    for name in ("", *main.commands):
        command = main.get_command(None, name) if name else main
        for position, p in enumerate(command.params):
            info = p.to_info_dict()
            shape = {key: info.get(key) for key in ("required", "nargs", "multiple", "is_flag")}
            shape |= {"default": repr(info["default"]), "choices": info["type"].get("choices", [])}
            is_option = p.param_type_name == "option"
            for flag in p.opts + p.secondary_opts if is_option else [f"argument {position}"]:
                found[f"{name} {flag}"] = shape
    return found


def reports():
    asking = ["--metadata", METADATA, "--entity-id", SP, "--cert", "sp.crt", "--key", "sp.key"]
    holder = ["--metadata", METADATA, "--cert", "user.crt"]
    commands = {
        "check": ["check", "site"],
        "explain": ["explain", "site", "--requester", SP, "--subject", USER],
        "explain nobody": ["explain", "site", "--requester", SP, "--subject", "CN=Nobody,C=US"],
        "explain self": ["explain", "site", "--self", "--subject", "user.crt"],
        "inspect name": ["inspect", USER],
        "inspect certificate": ["inspect", "card.crt"],
        "query": ["query", USER, *asking],
        "self-query": ["self-query", *holder, "--key", "user.key"],
        "verify": ["verify", "pushed.xml", *holder],
    }
    results = {
        name: CliRunner().invoke(main, [*arguments, "--json"], catch_exceptions=False)
        for name, arguments in commands.items()
    }
    return {
        name: {"exit": r.exit_code, "json": json.loads(r.stdout)} for name, r in results.items()
    }


def content(assertion):
    attributes = {name: sorted(map(str, values)) for name, values in assertion.attributes.items()}
    return {
        "issuer": assertion.issuer,
        "subject": str(assertion.subject),
        "classes": list(assertion.classes),
        "attributes": attributes,
    }


@cache
def credential(stem):
    return aa.Credential.load(f"{stem}.crt", f"{stem}.key")


def ask(stem, subject=None, attributes=(), **options):
    with aa.Client(METADATA, credential(stem), **options) as client:
        try:
            return content(client.query(subject, attributes) if subject else client.self_query())
        except aa.StatusError as error:
            return list(error.codes)


def answers():
    with aa.Client(METADATA, credential("user")) as client:
        own = client.self_query(context=aa.RequestedContext("minimum", "urn:bronze"))
    Path("pushed.xml").write_bytes(own.xml)
    certificate = x509.load_pem_x509_certificate(Path("user.crt").read_bytes())
    shared_key = bytes.fromhex(Path("site/keys/shared").read_text())
    return {
        "tls": ask("sp", USER, entity_id=SP),
        "signed": ask("sp", USER, entity_id=SP, sign=True, tls_authentication=False),
        "encrypted": ask("sp", USER, entity_id=SP, encrypt=True),
        "narrowed": ask("sp", USER, ["mail"], entity_id=SP),
        "feed": ask("sp", USER, entity_id="urn:feed"),
        "mdq": ask("sp", USER, entity_id="urn:mdq"),
        "grid": ask("node", USER, entity_id="urn:grid", encrypt=True, shared_key=shared_key),
        "slash": ask("sp", "CN=Slash,C=US", entity_id=SP),
        "windows": ask("sp", "CN=Windows,C=US", entity_id=SP),
        "entry": ask("sp", "uid=entry,ou=people,dc=example,dc=org", entity_id=SP),
        "filter": ask("sp", "UID=filter,O=Example Grid,C=US", entity_id=SP),
        "gridmap": ask("sp", "CN=Gridmap,C=US", entity_id=SP),
        "context": ask("card"),
        "pushed": content(aa.Verifier(METADATA).verify(own.xml, certificate)),
        "reversed": ask("sp", "C=US,O=Example Grid,CN=Test User 1", entity_id=SP),
        "suspended": ask("sp", "UID=suspended,O=Example Grid,C=US", entity_id=SP),
        "stranger": ask("sp", USER, entity_id="urn:stranger"),
    }


if __name__ == "__main__":
    seen = {"answers": answers(), "reports": reports(), "flags": flags(), **library()}
    print(json.dumps({"package": aa.__file__, **seen}))
