"""Which settings two sites differ in, other than the harmless and the compared ones.

The settings models are walked, so a key that is on neither list is "not compared".
"""

import hashlib
from collections.abc import Collection, Iterator
from itertools import zip_longest
from pathlib import Path

from pydantic import BaseModel

from aa.base.files import is_readable


def _keys(table: str, names: str) -> set[str]:
    return {f"{table}.{name}" for name in names.split()}


# They have no bearing on who is told what.
HARMLESS = {
    "format",
    "url",
    *_keys("keys.signing", "key certificate password_file publish"),
    *_keys("keys.tls", "key certificate password_file publish"),
    *_keys("keys.encryption", "key password_file publish"),
    *(f"{table}.key_password_file" for table in ("directory", "store")),
    *_keys("server", "listen proxy_protocol metrics_from drain_seconds"),
    "directory.timeout_seconds",
    "source.timeout_seconds",
    *_keys("requesters", "sign_response subject_confirmation"),
    "self_query.sign_response",
    *_keys("metadata", "sign valid_days"),
    *_keys("metadata.organization", "name display_name url"),
    *_keys("metadata.contacts", "type name email"),
    "feed.refresh_seconds",
    *_keys("audit", "file subject_key_file"),
    "rule.id",
}
# The comparison sees their effect, or not_compared.py says where it cannot.
COMPARED = {
    "scope",
    *_keys("directory", "type ldif url base filter certificate_attribute"),
    *_keys("directory", "bind_dn password_file password_env ca_file start_tls certificate key"),
    *_keys("mapping", "type attribute syntax issuers filter suffix extract"),
    *_keys("mapping", "formats definition requesters file saml_attribute"),
    *_keys("attributes", "name source values match map template scope binary"),
    *_keys("attributes", "based_on lower_case"),
    *_keys("attributes.first_of", "source values based_on match map template lower_case scope"),
    *_keys("attributes.first_of.groups", "base filter name"),
    *_keys("attributes.groups", "base filter name"),
    *_keys("attributes.pairwise", "salt_file stored encoded_salt algorithm encoding"),
    *_keys("source", "url type by query requester_column rows columns not_found"),
    *_keys("source", "user password_file password_env token_file ca_file"),
    *_keys("source", "certificate key key_password_file"),
    *_keys("source.oauth", "token_url client_id secret_file scope"),
    "trust.folder",
    *_keys("feed", "url certificate mdq allow_sha1"),
    *_keys("rule", "self requesters except_requesters entity_categories all_entity_categories"),
    *_keys("rule", "entity_attributes registration_authorities entity_groups principal"),
    *_keys("rule", "release values only_requested only_required minimum_assurance"),
    *_keys("rule", "deny deny_values"),
}
_ACCOUNTED_FOR = HARMLESS | COMPARED


def differing(
    old: object, new: object, key: str = "", ignored: Collection[str] = _ACCOUNTED_FOR
) -> Iterator[str]:
    """The dotted keys at or below `key`. None stands for a table that one site lacks."""
    if key in ignored:
        return
    if tables := [value for value in (old, new) if isinstance(value, BaseModel)]:
        if len(tables) == 1 and not any(other.startswith(f"{key}.") for other in ignored):
            yield key
            return
        fields = {n: field for table in tables for n, field in type(table).model_fields.items()}
        for name, field in fields.items():
            before, after = (getattr(value, name, field.default) for value in (old, new))
            yield from differing(before, after, f"{key}.{name}" if key else name, ignored)
    elif _holds_tables(old) or _holds_tables(new):
        for before, after in _paired(old, new):
            yield from differing(before, after, key, ignored)
    elif content(old) != content(new):
        yield key


def content(value: object) -> object:
    """A file counts by its bytes, since each site has its own copy."""
    if isinstance(value, Path):
        if not is_readable(value):
            return f"no {value.name}"  # `keys.py` reports what that leaves open.
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    return list(map(content, value)) if isinstance(value, list) else value


def _holds_tables(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_tables, value.values()))
    if isinstance(value, list):
        return any(map(_holds_tables, value))
    return isinstance(value, BaseModel)


def _paired(old: object, new: object) -> Iterator[tuple[object, object]]:
    if isinstance(old, dict) or isinstance(new, dict):
        before, after = (value if isinstance(value, dict) else {} for value in (old, new))
        yield from ((before.get(name), after.get(name)) for name in before | after)
    else:
        yield from zip_longest(*(value if isinstance(value, list) else [] for value in (old, new)))
