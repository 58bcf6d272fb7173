"""RFC 4518 string preparation, which LDAP's matching rules compare by."""

import re
import unicodedata

_INVISIBLE = re.compile("[\u034f\u1806\u180b-\u180d\ufe00-\ufe0f\ufffc]")
_WHITE_SPACE = re.compile("[\t\n\v\f\r\x85]")
_PROHIBITED = re.compile(
    "[\ud800-\uf8ff\ufdd0-\ufdef\ufffd\U000f0000-\U0010ffff"
    + "".join(chr(plane << 16 | low) for plane in range(15) for low in (0xFFFE, 0xFFFF))
    + "]"
)


def is_prohibited(text: str) -> bool:
    """Section 2.4: private use, non-characters, and what a failed decoding leaves behind."""
    return not text.isascii() and bool(_PROHIBITED.search(text))


def tidy(text: str) -> str:
    """Prepare for caseExactMatch.

    Control characters stay, although section 2.2 drops them: a CA sees `a<NUL>b` and `ab` as
    different subjects, so we must too.
    """
    if not (text.isascii() and text.isprintable()):
        mapped = "".join(map(_map, _INVISIBLE.sub("", _WHITE_SPACE.sub(" ", text))))
        text = unicodedata.normalize("NFKC", mapped)
    if "  " in text:
        return " ".join(word for word in text.split(" ") if word)
    return text.strip(" ")


def fold(text: str) -> str:
    """Prepare for caseIgnoreMatch."""
    text = tidy(text)
    return text.lower() if text.isascii() else tidy(text.casefold())


def _map(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Cf":  # Format characters, such as the soft hyphen.
        return ""
    if category.startswith("Z"):  # Separators, such as the no-break space.
        return " "
    return character
