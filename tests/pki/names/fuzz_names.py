"""Coverage-guided fuzzing of names: `python -m tests.pki.names.fuzz_names -max_total_time=120`.

It needs `pip install atheris`. Add what it finds to FINDINGS in test_names.py.
"""

import sys


def check(data):
    """Any input is either refused with InputError or is a name that survives being written."""
    from aa import DistinguishedName, InputError
    from aa.base.xmltree import can_carry
    from aa.pki.names.dn import canonical, canonical_of

    for read in (
        DistinguishedName.from_der,
        lambda d: DistinguishedName(d.decode(errors="ignore")),
    ):
        try:
            name = read(data)
        except InputError:
            continue
        assert can_carry(str(name))
        for text in (str(name), canonical(name)):
            assert DistinguishedName(text, max_bytes=10**6) == name
        if not data.startswith(b"0"):
            assert canonical_of(data.decode(errors="ignore")) == canonical(name)
        if data.startswith(b"/"):
            assert DistinguishedName(name.slash_form(), max_bytes=10**6) == name


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["aa.pki", "asn1crypto.parser"]):
        import aa  # noqa: F401
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
