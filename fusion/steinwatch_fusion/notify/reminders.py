"""Which incidents and outages a receiver follows, and when it is next to hear of each.

    the receiver has       it is told                                   until
    neither key            at once
    after                  that long after the event                    an acknowledgement or the end
    remind_every           again, that long after its last message      the same

Only what was told is stored, and not what is due, so new settings hold at once for what is already open.
"""

from collections.abc import Iterator
from dataclasses import replace

from steinwatch_fusion.notify.cursors import Followed
from steinwatch_fusion.notify.news import News, opens
from steinwatch_fusion.notify.settings import NotifySettings

MOST_FOLLOWED = 1000  # of each kind, so that a dead network does not push out the incidents

Following = tuple[Followed, ...]


def goes_at_once(news: News, followed: Following, receiver: NotifySettings) -> bool:
    """An end or an acknowledgement goes only to those who were told of its cause."""
    if news.event["event"] == "test":
        return True
    own = news.cause and next((each for each in followed if each.id == news.cause["id"]), None)
    return bool(own.told) if own else not receiver.after_s


def updated(followed: Following, news: News, receiver: NotifySettings, now_s: float) -> Following:
    """With what the news opens, and without what it ends."""
    if cause := news.cause:
        if news.event["event"] == "ack" and receiver.after_s:  # it is still to be decided who hears the end
            return tuple(replace(e, acknowledged=True) if e.id == cause["id"] else e for e in followed)
        return tuple(each for each in followed if each.id != cause["id"])
    if not opens(news.event):
        return followed
    kind = news.event["event"]
    if len(alike := [each for each in followed if each.kind == kind]) >= MOST_FOLLOWED:
        oldest = min(alike, key=lambda each: not each.acknowledged)
        followed = tuple(each for each in followed if each is not oldest)
    return (*followed, Followed(news.event["id"], kind, min(news.event["raised_s"], now_s)))


def told(followed: Following, event_id: int, now_s: float) -> Following:
    return tuple(replace(e, since=now_s, told=e.told + 1) if e.id == event_id else e for e in followed)


def due(followed: Following, receiver: NotifySettings, now_s: float) -> Iterator[Followed]:
    for each in followed:
        wait_s = receiver.remind_every_s if each.told else receiver.after_s or 0.0
        if wait_s is not None and not each.acknowledged and now_s - each.since >= wait_s:
            yield each


def not_ahead(followed: Following, now_s: float) -> Following:
    """After the clock was set back, a wait starts again, and does not grow by the step."""
    return tuple(replace(each, since=now_s) if each.since > now_s else each for each in followed)
