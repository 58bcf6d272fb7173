import pytest

from aa import InputError
from aa.directory.mapping.gridmap import read_gridmap


def read(tmp_path, subject):
    path = tmp_path / "grid-mapfile"
    path.write_text(f'"{subject}" pilot\n"/C=US/CN=a" a\n')
    return list(read_gridmap(path).values())


@pytest.mark.parametrize(
    "subject",
    [
        *("/myvo/Role=pilot", "/myvo", "/myvo/*", "/my.vo/a/Role=NULL/Capability=NULL", "*"),
        *("test1@EXAMPLE.ORG", "https://issuer.example.org/?a=b,test1"),
    ],
)
def test_a_line_that_is_no_dn_is_skipped(tmp_path, subject):
    assert read(tmp_path, subject) == [["a"]]


@pytest.mark.parametrize("subject", ["/CUS/O=Grid/CN=b", "/CN b", "CN=b,,C=US", "CN=b,US", ""])
def test_a_damaged_dn_is_an_error(tmp_path, subject):
    with pytest.raises(InputError, match="line 1"):
        read(tmp_path, subject)


@pytest.mark.parametrize(
    ("listed", "accounts"),
    [
        *((f"a{gap}# was b,c", [["a"]]) for gap in (" ", "\t", ",")),
        ("#b,c", []),
        ("a#b,c", [["a#b", "c"]]),
    ],
)
def test_a_name_in_a_comment_is_no_account(tmp_path, listed, accounts):
    path = tmp_path / "grid-mapfile"
    path.write_text(f'"/C=US/CN=a" {listed}\n')
    assert list(read_gridmap(path).values()) == accounts
