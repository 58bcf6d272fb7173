"""Strangers choose what is looked up, so little of it may stay."""

import time

from aa.base.files import replace_file
from aa.base.times import format_time
from aa.server.refresh_tasks import feed_tasks
from tests.support import pki
from tests.support.federation import ENTITY_PATH, feed
from tests.support.messages import DENIED, SP, entity, query


def test_a_leftover_absent_file_is_ignored(lab, mdq):
    [source] = lab.authority.site.requesters.feeds
    replace_file(source.path(SP).with_suffix(".absent"), [], time.time() + 3600)
    replace_file(source.path("urn:old").with_suffix(".absent"), [], 1)
    assert lab.ask().status == "Success"
    [task] = feed_tasks([source])
    assert task.due > time.time()


def test_a_name_that_the_service_chokes_on_harms_no_other(lab, mdq, breaker_clock):
    mdq.failing = "/mdq/entities/urn%3Aodd"
    for _ in range(2):
        assert lab.ask(query(issuer="urn:odd")).status == DENIED
    assert lab.ask().status == "Success"
    assert [status for _, status in mdq.requests] == [503, 200]


def test_an_answer_that_describes_nobody_is_not_stored(lab, federation):
    federation.configure("mdq = true", "/mdq")
    [source] = lab.authority.site.requesters.feeds
    for described, stored in (("urn:other", False), (SP, True)):
        federation.documents[ENTITY_PATH] = feed(entity(described))
        federation.refresh(SP)
        assert source.path(SP).exists() == stored


def test_the_cause_says_if_nothing_was_looked_up(lab, federation):
    federation.configure("mdq = true", "/mdq")
    assert (lab.ask(tls=None).status, federation.requests) == (DENIED, [])
    assert lab.cause.endswith("is not looked up by MDQ")
    assert (lab.ask().status, lab.cause) == (DENIED, "no metadata describes this requester")


def test_an_expired_answer_is_not_asked_for_again_at_once(lab, federation):
    federation.configure("mdq = true", "/mdq")
    ended = f'validUntil="{format_time(pki.now() - pki.DAY)}" entityID='
    federation.documents[ENTITY_PATH] = feed(entity().replace("entityID=", ended))
    assert [lab.ask().status for _ in range(3)] == [DENIED] * 3
    assert (len(federation.requests), "expired" in lab.cause) == (1, True)
