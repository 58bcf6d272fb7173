import pytest

from aa.base.times import format_time, parse_time


@pytest.mark.parametrize("second", ["0001-01-01T00:00:00", "9999-12-31T23:59:59"])
def test_the_first_and_the_last_second_can_be_written(second):
    assert format_time(parse_time(f"{second}Z", "it")) == f"{second}Z"


def test_the_last_instant_as_dotnet_writes_it_stays_in_its_second():
    assert format_time(parse_time("9999-12-31T23:59:59.9999999Z", "it")) == "9999-12-31T23:59:59Z"
