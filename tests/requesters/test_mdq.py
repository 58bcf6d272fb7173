"""Strangers choose what is looked up, so little of it may stay."""

import time

from aa.base.files import replace_file
from aa.server.refresh_tasks import feed_tasks
from tests.support.federation import ENTITY_PATH, feed
from tests.support.messages import DENIED, SP, entity


def test_a_stored_miss_is_deleted_a_day_after_it_was_due(lab, federation):
    federation.configure("mdq = true", "/mdq")
    [source] = lab.authority.site.requesters.feeds
    old, recent = (source.path(name).with_suffix(".absent") for name in ("urn:old", "urn:recent"))
    replace_file(old, [], time.time() - 25 * 3600)
    replace_file(recent, [], time.time() - 23 * 3600)
    [(_, due, _, run)] = feed_tasks([source])
    assert due < time.time()
    run()
    assert list(source.folder.glob("*.absent")) == [recent]
    assert next(feed_tasks([source])).due > time.time()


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
