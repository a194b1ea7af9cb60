"""The table of the kinds of receiver."""

from collections.abc import Callable
from typing import Any

from steinwatch_fusion.notify.alertmanager import Alertmanager
from steinwatch_fusion.notify.channel import Channel
from steinwatch_fusion.notify.publish import Publisher
from steinwatch_fusion.notify.push import Push
from steinwatch_fusion.notify.settings import Receiver
from steinwatch_fusion.notify.site import Site
from steinwatch_fusion.notify.webhook import Webhook

_KINDS: dict[str, Callable[[Any, Site], Channel]] = {
    "webhook": Webhook,
    "alertmanager": Alertmanager,
    "apprise": Push,
    "mqtt": Publisher,
}


def open_channel(receiver: Receiver, site: Site) -> Channel:
    """Nothing is sent yet. Raises `SteinwatchError` for a receiver that could never work."""
    return _KINDS[receiver.kind](receiver, site)
