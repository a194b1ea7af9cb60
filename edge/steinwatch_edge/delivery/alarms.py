"""Each alarm once and in order, from the broadcast or, if that was missed, from a reply."""

from typing import Any

from steinwatch_common.wire import Broadcast, Reply
from steinwatch_edge.delivery.spool import Spool

Event = dict[str, Any]


def take_broadcast(spool: Spool, message: Broadcast) -> list[Event]:
    if (message.journal, message.previous) != (spool.journal, spool.alarm):
        return []
    spool.alarm = message.event["id"]
    return [{**message.event, "late": False}]


def take_missed(spool: Spool, reply: Reply) -> list[Event]:
    # An answer to a question that has since been overtaken would repeat alarms.
    if reply.journal == spool.journal and reply.alarm != spool.alarm:
        return []
    spool.journal = reply.journal
    spool.alarm = reply.missed[-1]["id"] if reply.missed else reply.alarms_after
    return [{**event, "late": True} for event in reply.missed]
