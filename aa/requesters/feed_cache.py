"""What is kept of a verified feed: its requesters as JSON lines, after a line about the feed.

A copy's modification time is when it is next due to be refreshed.
"""

import base64
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from sys import intern
from typing import Any

from aa.base.files import replace_file
from aa.base.xmltree import to_base64
from aa.saml.elements import RequestedAttribute
from aa.saml.metadata.keys import EncryptionKey
from aa.saml.metadata.requesters import Requester
from aa.saml.metadata.traits import CATEGORY, GROUP, OTHER_ATTRIBUTES, REGISTRAR, Traits, traits_of
from aa.saml.security.key_transport import Oaep

FORMAT = 2


@dataclass(frozen=True, slots=True)
class Header:
    """What a copy records about the document that it was made from."""

    # The SHA-256 of the key that signed the feed, and whether it did so with SHA-1.
    signer: str
    sha1: bool
    valid_until: datetime | None
    cache_seconds: float | None
    etag: str | None
    last_modified: str | None
    # The entity that was asked for, in an MDQ answer.
    entity_id: str | None


@dataclass(frozen=True, slots=True)
class Copy:
    """The services of a verified aggregate or MDQ answer."""

    header: Header
    requesters: dict[str, Requester]
    # By entity ID, why a service's description cannot be used.
    left_out: dict[str, str] = field(default_factory=dict)
    # The same for services without a SAML 2.0 role, which another source may still describe.
    saml1: dict[str, str] = field(default_factory=dict)
    # Format 1 has no causes, OAEP parameters, names or isRequired, lacks most traits, and mixes
    # the keys of an entity's roles.
    outdated: bool = False

    @property
    def is_empty(self) -> bool:
        return not (self.requesters or self.left_out or self.saml1)

    def expired(self, now: datetime) -> bool:
        return self.header.valid_until is not None and self.header.valid_until <= now


def write_copy(path: Path, copy: Copy, due: float) -> None:
    lines = (json.dumps(line, default=_for_json).encode() + b"\n" for line in _lines(copy))
    replace_file(path, lines, due)


def read_copy(path: Path) -> Copy | None:
    """The copy in a file, or None if the file is missing or damaged."""
    try:
        with path.open(encoding="utf-8") as file:
            first = json.loads(file.readline())
            version, count = first.pop("format"), first.pop("requesters")
            left_out, saml1 = first.pop("left_out", ()), dict(first.pop("saml1", ()))
            if version == 1:
                left_out = dict.fromkeys(left_out, "the stored copy does not say why")
            left_out = dict(left_out)
            header = Header(**first | {"valid_until": _time(first["valid_until"])})
            requesters = {r.entity_id: r for r in map(_requester, map(json.loads, file))}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    if version not in (1, FORMAT) or count != len(requesters):
        return None
    return Copy(header, requesters, left_out, saml1, outdated=version != FORMAT)


def is_outdated(path: Path) -> bool:
    start = b'{"format": 1,'
    with path.open("rb") as file:
        return file.read(len(start)) == start


def _lines(copy: Copy) -> Iterator[object]:
    about = {"requesters": len(copy.requesters), "left_out": copy.left_out, "saml1": copy.saml1}
    yield {"format": FORMAT, **about, **_for_json(copy.header)}
    yield from copy.requesters.values()


def _for_json(value: Any) -> Any:
    if isinstance(value, bytes):
        return to_base64(value)
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, datetime):
        return value.isoformat()
    return {name: getattr(value, name) for name in value.__slots__}


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


def _interned(texts: list[str]) -> tuple[str, ...]:
    """Share equal strings: a federation repeats the same few URIs thousands of times."""
    return tuple(map(intern, texts))


def _encryption_key(item: dict[str, Any]) -> EncryptionKey:
    stated = item.get("transport")
    transport = Oaep(**stated | {"label": base64.b64decode(stated["label"])}) if stated else None
    return EncryptionKey(base64.b64decode(item["key"]), _interned(item["algorithms"]), transport)


def _traits(line: dict[str, Any]) -> Traits:
    if "traits" in line:
        held, doubted, unknown = line["traits"]
        return traits_of(map(tuple, held), map(tuple, doubted), unknown)
    # Format 1 stored only the categories and the registration authority.
    held = [(CATEGORY, category) for category in line["categories"]]
    if registrar := line["registration_authority"]:
        held.append((REGISTRAR, registrar))
    return traits_of(held, unknown=(GROUP, OTHER_ATTRIBUTES))


def _requester(line: dict[str, Any]) -> Requester:
    return Requester(
        entity_id=line["entity_id"],
        valid_until=_time(line["valid_until"]),
        follows_profile=line["follows_profile"],
        signing_keys=tuple(map(base64.b64decode, line["signing_keys"])),
        encryption_keys=tuple(map(_encryption_key, line["encryption_keys"])),
        signature_algorithms=_interned(line["signature_algorithms"]),
        requested=tuple(
            RequestedAttribute(
                intern(item["name"]),
                item["name_format"] and intern(item["name_format"]),
                tuple(item["values"]),
                item.get("required", False),
            )
            for item in line["requested"]
        ),
        traits=_traits(line),
        name=line.get("name"),
        before=tuple(map(_requester, line.get("before", ()))),
    )
