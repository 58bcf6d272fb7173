"""Changing one item of nested ASN.1. A blind change mostly just spoils an outer length."""

from aa.pki import der

# Booleans, numbers, strings, times, collections, and the choices of GeneralName.
TAGS = bytes.fromhex("0102030405060a0c13141617181c1e30318081828384868788a0a1a2a3a4a5")
ODD_TIMES = [
    b"00000101000000Z",
    b"00010101000000Z",
    b"00010101000000+2359",
    b"99991231235959Z",
    b"99991231235959-2359",
    b"99991231235959.9999999Z",
    b"20200101000000",
]


def mutated(data, random, mutate_content, depth=0):
    try:
        items = der.items(data)
    except (ValueError, IndexError):
        items = []
    if not items or depth > 20:
        return mutate_content(data)
    parts = [item.whole for item in items]
    [index] = random.choices(range(len(items)), weights=[len(part) + 10 for part in parts])
    tag, whole, content = items[index]
    if tag in der.TIMES and random.random() < 0.3:
        parts[index] = der.encode(0x18, random.choice(ODD_TIMES))
    elif random.random() < 0.85:
        parts[index] = der.encode(tag, mutated(content, random, mutate_content, depth + 1))
    else:
        retagged = der.encode(random.choice(TAGS), content)
        changes = [b"", whole * 2, der.encode(tag), der.encode(tag, whole), retagged]
        parts[index] = random.choice(changes)
    return b"".join(parts)
