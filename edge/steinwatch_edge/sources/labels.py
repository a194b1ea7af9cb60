"""Numbers that travel with a device's readings without being any, known by their names."""

import functools
import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(r"time|ts|millis|unixtime|(\w+_)?timestamp|up_?time(_\w+)?|last_seen")
_IDENTIFIER = re.compile(
    r"(\w+_)?(id|uid|uuid|eui|mac|addr|address|serial|serial_?(no|num|number)|version)"
    r"|(dev|device|sensor|node|chip)(id|eui)|sn|rom|imei|iccid|model|channel|protocol|subtype|firmware"
)
# Those that name the sender, unlike the id of a message.
_SENDER = re.compile(
    r"id|mac|addr|address|serial|sn|rom|model|channel|(dev|device|sensor|node|chip)(_?(id|eui|name))?"
)
# As Zigbee2MQTT, Tasmota, Shelly, rtl_433 and LoRaWAN servers spell it.
_HOUSEKEEPING = re.compile(
    r"link_?quality|lqi|(\w+_)?(rssi|snr)|signal_strength|tx_?power|wi_?fi|rx_metadata|rx_info|tx_info"
    r"|battery(_(ok|low|state|level|percent|m_?v|v|voltage))?|batt|(free_)?heap|ram_(free|size|total)"
    r"|sleep|load_avg|mqtt_count|boot_count|power_outage_(count|memory)|power_on_behavior"
    r"|update|update_available|seq|sequence(_num)?|f_?cnt|f_?port|lwt"
)
_HEX_OR_PADDED = re.compile(r"[0-9]+[eE][0-9]+|0[0-9]{5,}")


@functools.lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[str, ...]:
    """`Wifi.LinkCount` is `wifi` and `link_count`."""
    return tuple("_".join(_WORD.findall(part)).lower() for part in name.split("."))


@functools.lru_cache(maxsize=4096)
def is_label(name: str) -> bool:
    """A clock or an identifier."""
    leaf = _parts(name)[-1]
    return bool(_IDENTIFIER.fullmatch(leaf) or _CLOCK.fullmatch(leaf))


def looks_like_identifier(quoted: str) -> bool:
    """Text such as "0316E279", which would pass for a number."""
    return bool(_HEX_OR_PADDED.fullmatch(quoted))


@functools.lru_cache(maxsize=4096)
def names_sender(name: str) -> bool:
    return "." not in name and bool(_SENDER.fullmatch(_parts(name)[0]))


@functools.lru_cache(maxsize=4096)
def is_housekeeping(name: str, on_battery: bool = False) -> bool:
    """What a networked device says of itself. A battery-powered radio's `voltage` is its battery's."""
    parts = _parts(name)
    if on_battery and parts == ("voltage",):
        return True
    # A `battery` with values of its own, as an inverter has, is the thing being measured.
    *groups, leaf = parts
    return any(_HOUSEKEEPING.fullmatch(part) for part in (leaf, *(g for g in groups if g != "battery")))
