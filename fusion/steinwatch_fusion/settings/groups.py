"""The `[[group]]` tables: which streams belong together, and how their settings differ from `[detection]`."""

import dataclasses
import typing
from dataclasses import dataclass
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.names import OTHER, POOLED

_LONGEST_NAME = 100
_OWN_KEYS = ("name", "streams")
# Ways to say one thing. A group that states one way inherits none of the others.
_ALTERNATIVES = (
    (("arl",), ("false_alarm_every_s",)),
    (("train_ticks",), ("baseline",), ("standardized",), ("mean", "covariance")),
    (("cycle_s",), ("standardized",), ("mean", "covariance")),
    (("target",), ("spatial",), ("point",)),
)

# Every key of [detection], with None where the group does not state it.
_Overrides: Any = dataclasses.make_dataclass(
    "_Overrides",
    [(name, hint, None) for name, hint in typing.get_type_hints(DetectionSettings).items()],
    frozen=True,
    kw_only=True,
)


@dataclass(frozen=True, kw_only=True)
class GroupTable(_Overrides):  # type: ignore[misc]
    name: str
    streams: tuple[str, ...] = ()  # patterns

    def __post_init__(self) -> None:
        name = self.name
        if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME or name in (OTHER, POOLED):
            raise SteinwatchError(
                f"{name!r:.50} cannot name a group; give up to {_LONGEST_NAME} printable characters, "
                f"other than {OTHER} and {POOLED}"
            )

    @property
    def states_budget(self) -> bool:
        return self.arl is not None or self.false_alarm_every_s is not None

    def over(self, inherited: DetectionSettings) -> DetectionSettings:
        """This group's settings."""
        stated = {
            key: value for key, value in vars(self).items() if value is not None and key not in _OWN_KEYS
        }
        defaults, cleared = DetectionSettings(), dict[str, Any]()
        for ways in _ALTERNATIVES:
            if used := [way for way in ways if any(stated.get(key) for key in way)]:
                cleared |= {key: getattr(defaults, key) for way in ways if way not in used for key in way}
        changes = cleared | stated
        try:
            if any(isinstance(stated.get(key), tuple) for key in ("mean", "covariance", "shift", "point")):
                changes["streams"] = self._order_of_lists(inherited.lists().keys() - changes.keys())
            return dataclasses.replace(inherited, **changes)
        except SteinwatchError as error:
            raise SteinwatchError(f"group {self.name!r}: {error}") from None

    def _order_of_lists(self, inherited_lists: set[str]) -> tuple[str, ...]:
        if inherited_lists:
            raise SteinwatchError(f"it has lists of its own, so give {min(inherited_lists)} here too")
        if not self.streams or any("*" in pattern or "?" in pattern for pattern in self.streams):
            raise SteinwatchError("its lists follow `streams`, so name each stream there, with no pattern")
        return self.streams
