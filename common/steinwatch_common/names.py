"""What may name a node or a sensor. A stream is `node/sensor`."""

from steinwatch_common import limits
from steinwatch_common.errors import SteinwatchError

# A no-break space and the two joiners are not printable, but belong to ordinary text.
_SPELLING = dict.fromkeys((0xA0, 0x200C, 0x200D), " ")


def check_node_name(name: object) -> str:
    checked = _check(name, "node", limits.NODE_NAME_CHARACTERS)
    if "/" in checked:
        raise SteinwatchError(f"the node name {checked!r} has a '/', which ends a node's name; remove it")
    return checked


def check_sensor_name(name: object) -> str:
    return _check(name, "sensor", limits.SENSOR_NAME_CHARACTERS)


def _check(name: object, kind: str, most: int) -> str:
    if not isinstance(name, str) or not name.strip():
        raise SteinwatchError(f"{name!r:.40} cannot name a {kind}; give some text")
    if len(name) > most:
        raise SteinwatchError(
            f"the {kind} name {name[:30]!r}... has {len(name)} characters; use at most {most}"
        )
    if not name.translate(_SPELLING).isprintable():
        raise SteinwatchError(f"the {kind} name {name!r} has a control character; remove it")
    return name
