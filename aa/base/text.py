"""Keeping other people's text harmless in logs and on terminals."""


def printable(text: object) -> str:
    """The text with line breaks, escape sequences and other invisible characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def excerpt(text: str, length: int = 200) -> str:
    """The start of a text whose length its sender chose."""
    return text if len(text) <= length else text[:length] + "..."
