"""The page's button."""

import pytest
from lxml import etree

from aa.server import pages
from tests.support import pki
from tests.support.lab import HOLDER, POLICY, RELEASED
from tests.support.messages import SP
from tests.support.page import Page, peer


def test_a_download_is_a_self_query(lab):
    lab.configure("[self_query]\nqueries_per_minute = 1")
    lab.now = pki.now()
    assertion = etree.fromstring(pages.download(lab.authority, peer(HOLDER)).body)
    [record] = lab.audit
    assert (record["status"], record["self_query"]) == ("Success", True)
    assert record["assertion_id"] == assertion.get("ID")
    again = Page(lab, reply=pages.download(lab.authority, peer(HOLDER)))
    assert again.status == 429
    assert "not issued" in again.root.findtext(".//*[@role='alert']")


@pytest.mark.parametrize(
    "key", ["require_signed_query", "require_encrypted_name_id", "encrypt_assertion", None]
)
def test_no_button_unless_a_browser_would_get_an_assertion(lab, key):
    if key:
        lab.configure(f"[self_query]\n{key} = true")
    else:
        lab.write("policy.toml", POLICY.rpartition("[[rule]]")[0])
    page = Page(lab)
    assert page.services == {SP: RELEASED}
    assert "Download" not in page.text
    assert "givenName" not in page.text
    assert pages.download(lab.authority, peer(HOLDER)).status == 403
