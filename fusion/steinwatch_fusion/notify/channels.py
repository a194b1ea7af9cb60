"""The table of the kinds of receiver."""

from steinwatch_fusion.notify.alertmanager import Alertmanager
from steinwatch_fusion.notify.channel import Channel
from steinwatch_fusion.notify.push import Push
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.webhook import Webhook

_KINDS: dict[str, type[Channel]] = {"webhook": Webhook, "alertmanager": Alertmanager, "apprise": Push}


def open_channel(receiver: NotifySettings) -> Channel:
    """Nothing is sent yet. Raises `SteinwatchError` for a receiver that could never work."""
    return _KINDS[receiver.kind](receiver)
