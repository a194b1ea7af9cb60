"""What may name a node, a sensor or a unit. A stream is `node/sensor`."""

from typing import Literal

from steinwatch_common import limits
from steinwatch_common.errors import SteinwatchError

Kind = Literal["level", "counter", "angle", "state"]

# A no-break space and the two joiners are not printable, but belong to ordinary text.
_SPELLING = dict.fromkeys((0xA0, 0x200C, 0x200D), " ")


def check_node_name(name: object) -> str:
    checked = _check(name, "node", limits.NODE_NAME_CHARACTERS)
    if "/" in checked:
        raise SteinwatchError(f"the node name {checked!r} has a '/', which ends a node's name; remove it")
    return checked


def check_sensor_name(name: object) -> str:
    return _check(name, "sensor", limits.SENSOR_NAME_CHARACTERS)


def check_unit(unit: str) -> None:
    if len(unit) > limits.UNIT_CHARACTERS or not unit.isprintable():
        raise SteinwatchError(
            f"the unit {unit!r:.50} is too long or has a control character; "
            f"give up to {limits.UNIT_CHARACTERS} printable characters"
        )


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
