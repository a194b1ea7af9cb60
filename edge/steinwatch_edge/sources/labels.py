"""Numbers that travel with a device's readings without being any, known by their names."""

import functools
import re
from collections.abc import Container

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(r"time|ts|millis|last_seen|(\w+_)?(timestamp|epoch|unix_?time|up_?time)(_\w+)?")
_IDENTIFIER = re.compile(
    r"(\w+_)?(id|uid|uuid|eui|mac|addr|address|serial|serial_?(no|num|number)|version)"
    r"|(dev|device|sensor|node|chip|meter|station|gateway|msg|message)_?(id|eui|no|nr|num|number|type)"
    r"|sn|rom|imei|iccid|model|channel|protocol|subtype|firmware|fw"
)
# Those that name the sender, unlike the id of a message.
_SENDER = re.compile(
    r"id|mac|addr|address|serial|sn|rom|model|channel|(dev|device|sensor|node|chip)(_?(id|eui|name))?"
    r"|(meter|station|probe|machine|asset|room)(_?(id|name))?|(unit|slave)_?id|serial_?(no|num|number)"
)
# Those that may number it, and may as well be readings.
_NUMBERS_SENDER = re.compile(
    r"(idx|index|ch|chan|unit|slave|zone|port|slot|line|phase|tank)(_?(no|nr|num|number))?"
)
_ABOUT_SENDER = re.compile(r"(end_)?(dev|device|sensor|node)(_?(ids|info))?|meta(data)?|tags|labels")
_CHANGES_BY_ITSELF = re.compile(r"(\w+_)?(state|status|mode|action|event|quality|error|message|date)")
# As Zigbee2MQTT, Tasmota, Shelly, rtl_433 and LoRaWAN servers spell it.
_HOUSEKEEPING = re.compile(
    r"(\w+_)?(link_?quality|lqi|rssi|snr|signal_strength|tx_?power)(_\w+)?"
    r"|wi_?fi(_(signal|strength|quality)\w*)?|(\w*free_)?heap(_(free|used|size))?"
    r"|batt(ery)?(_(ok|low|state|level|percent|percentage|pct|m_?v|v|voltage))?|(ram|fs)_(free|size|total)"
    r"|sleep|load_avg|mqtt_count|boot_count|power_outage_(count|memory)|power_on_behavior|date_code"
    r"|update|update_available|restart_required|cfg_rev|minute_ts|seq|sequence(_num)?|f_?cnt|f_?port|lwt"
    r"|rx_metadata|rx_info|tx_info"
)
# Readings elsewhere, but the battery's or the radio's in a message that also has these fields.
_BESIDE = {
    "voltage": {"battery", "linkquality"},
    **{name: {"mod", "snr"} for name in ("freq", "freq1", "freq2", "noise")},
    **{name: {"fCnt", "fPort"} for name in ("adr", "dr", "confirmed")},
}
# Where Zigbee2MQTT's bridge, Home Assistant's discovery, Tasmota, Shelly and Homie describe themselves.
_HOUSEKEEPING_TOPIC = re.compile(
    r".+/bridge/(health|info|state|config|log|logging|devices|groups|event|definitions|extensions|converters"
    r"|(request|response)/.+)|homeassistant/.+/config|tasmota/discovery/.+"
    r"|.+/(INFO[0-9]|announce|status/(sys|wifi|cloud|mqtt|ble|ws)|\$.+)"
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
    *groups, leaf = _parts(name)
    return bool(_SENDER.fullmatch(leaf)) and all(map(_ABOUT_SENDER.fullmatch, groups))


@functools.lru_cache(maxsize=4096)
def may_number_sender(name: str) -> bool:
    """Of a field that holds a whole number."""
    return names_sender(name) or bool(_NUMBERS_SENDER.fullmatch("/".join(_parts(name))))


@functools.lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`TagName` and `tagName` are `tag_name`."""
    return ".".join(_parts(name))


@functools.lru_cache(maxsize=4096)
def may_name_sender(name: str) -> bool:
    """Of a field that holds text, or an identifier."""
    leaf = _parts(name)[-1]
    return not (_CHANGES_BY_ITSELF.fullmatch(leaf) or _CLOCK.fullmatch(leaf) or _is_housekeeping(name))


def is_housekeeping_topic(topic: str) -> bool:
    return bool(_HOUSEKEEPING_TOPIC.fullmatch(topic))


def is_housekeeping(name: str, message: Container[str] = ()) -> bool:
    """What a networked device says of itself."""
    return _is_housekeeping(name) or (name in _BESIDE and all(other in message for other in _BESIDE[name]))


@functools.lru_cache(maxsize=4096)
def _is_housekeeping(name: str) -> bool:
    *groups, leaf = _parts(name)
    if "uplink_message" in groups and "decoded_payload" not in groups:  # a LoRaWAN server's envelope
        return True
    # A `battery` with values of its own, as an inverter has, is the thing being measured.
    tried = (leaf, *(group for group in groups if group not in ("battery", "batt")))
    return any(map(_HOUSEKEEPING.fullmatch, tried))
