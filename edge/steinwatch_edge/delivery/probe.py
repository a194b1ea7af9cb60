"""One question to fusion, to learn whether the link and the key work."""

import contextlib
import os
from dataclasses import dataclass

from steinwatch_common import instant, wire
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_edge.delivery.link import Link
from steinwatch_edge.delivery.settings import LinkSettings


@dataclass(frozen=True)
class LinkReport:
    ok: bool
    message: str


def probe_link(settings: LinkSettings, timeout_s: float) -> LinkReport:
    """Try the link without touching the spool, so that it is safe beside a running agent."""
    try:
        link = Link(settings)
    except SteinwatchError as error:
        return LinkReport(False, str(error))
    with contextlib.closing(link):
        return _ask(link, settings, instant.now().steady_ns + int(timeout_s * NS_PER_S))


def _ask(link: Link, settings: LinkSettings, deadline_ns: int) -> LinkReport:
    boot = os.urandom(8).hex()
    while instant.now().steady_ns < deadline_ns and not link.refusal:
        link.send([wire.encode(wire.Status(settings.node, boot, probe=True))])
        for frame in link.wait(100):
            with contextlib.suppress(wire.Refused):
                match wire.decode_downlink(frame):
                    case wire.Refusal() as refusal if refusal.boot == boot:
                        return LinkReport(False, refusal.message)
                    case wire.Reply() as reply if reply.boot == boot:
                        return LinkReport(True, _describe(reply, settings))
    fusion = settings.fusion
    if link.subscribed:
        return LinkReport(
            False, f"{fusion} takes readings but nothing comes back; open port {fusion.port + 1}"
        )
    trouble = link.trouble or f"no answer from {fusion}"
    return LinkReport(False, link.refusal or f"{trouble}; check the address and that fusion runs")


def _describe(reply: wire.Reply, settings: LinkSettings) -> str:
    message = (
        f"fusion answers at {settings.fusion}, {'encrypted' if settings.fusion_key else 'not encrypted'}"
    )
    offset_s = (instant.now().wall_ns - reply.clock_ns + reply.skew_ns) / NS_PER_S
    if abs(offset_s) > 2:
        message += f"; this node's clock is off by {format_duration(offset_s)}, which the agent corrects"
    return message
