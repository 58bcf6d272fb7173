import pytest

from aa.pki import der


@pytest.mark.parametrize("encoded", ["3080 0500 0000", "3003 0500", "3002 0401", "3102 0500"])
def test_only_a_whole_sequence_of_definite_length_has_members(encoded):
    assert [item.tag for item in der.members(bytes.fromhex("3002 0500"))] == [5]
    with pytest.raises(ValueError, match=r"indefinite|cut short|not a sequence"):
        der.members(bytes.fromhex(encoded))


def time(tag, text):
    return der.time(der.Item(tag, b"", text.encode()))


def test_a_year_of_two_digits_is_from_1950_to_2049():
    years = [time(0x17, f"{year}0101000000Z").year for year in ("49", "50", "99", "00")]
    assert years == [2049, 1950, 1999, 2000]


@pytest.mark.parametrize(
    ("tag", "text"),
    [(0x13, "20300101000000Z"), (0x18, "20300101000000"), (0x18, "2030010100Z")],
    ids=["another type", "no zone", "no minutes"],
)
def test_a_time_has_a_times_tag_its_minutes_and_its_zone(tag, text):
    assert time(0x18, "20300101000000Z").isoformat() == "2030-01-01T00:00:00+00:00"
    with pytest.raises(ValueError, match="not a time"):
        time(tag, text)
