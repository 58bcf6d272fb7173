"""Reading a Globus grid-mapfile."""

import re
from pathlib import Path

from aa.base.errors import InputError
from aa.base.files import naming, read_text
from aa.pki.names.dn import DistinguishedName, canonical

_LINE = re.compile(r'(?:"(.*)"|([^"\s]+))\s+([^"\s][^"]*)')
_COMMENT = re.compile(r"(?<![^\s,])#")
# A VOMS group or role, a token's issuer, or a name with no = such as a Kerberos principal.
_NOT_A_DN = re.compile(
    r"(?:/[\w.*-]+)+(?:/Role=[^/=]*)?(?:/Capability=[^/=]*)?/?|https?://.*|[^/=][^=]*",
    re.IGNORECASE,
)


def read_gridmap(path: Path) -> dict[str, list[str]]:
    """The account names for each subject, by its canonical form."""
    accounts: dict[str, list[str]] = {}
    with naming(path):
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            line = line.strip()
            if not line or line.startswith("#"):
                continue
            with naming(f"line {number}"):
                match = _LINE.fullmatch(line)
                if match is None:
                    raise InputError('expected "subject" account')
                listed = (name.strip() for name in _COMMENT.split(match[3])[0].split(","))
                # A leading dot leases a pool account, which is nobody's identity.
                names = [name for name in listed if name and not name.startswith(".")]
                subject = match[2] or match[1]
                if names and not _NOT_A_DN.fullmatch(subject):
                    if subject.startswith("/"):
                        subject = subject.replace('\\"', '"')
                    accounts.setdefault(canonical(DistinguishedName(subject)), []).extend(names)
    return accounts
