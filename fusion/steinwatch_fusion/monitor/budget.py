"""How one false-alarm budget is shared among groups. Rates add, so a share of 1/n is n times the ARL."""

from collections.abc import Collection

from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings
from steinwatch_fusion.settings.detection import MOST_ARL

_POOLED_SHARE = 0.5
_EXACT_BITS = 4


def share_budget(
    settings: MonitorSettings, tick_s: float | None, groups: Collection[GroupName]
) -> tuple[dict[GroupName, float], float]:
    """The ARL of each group that states none, and that of the pooled test."""
    whole = settings.detection.budget(tick_s)
    sharing = [name for name in groups if settings.shares_budget(name)]
    if len(groups) < 2:  # there is nothing to pool
        return dict.fromkeys(sharing, whole), whole
    each = min(whole * _rounded_up(len(sharing)) / (1 - _POOLED_SHARE), MOST_ARL)
    # Where every group has a budget of its own, the pooled test is no noisier than the noisiest of them.
    least = 0 if sharing else min(settings.of_group(name).budget(tick_s) for name in groups)
    return dict.fromkeys(sharing, each), max(whole / _POOLED_SHARE, least)


def _rounded_up(count: int) -> int:
    """By at most an eighth, so that a group which joins many others seldom changes their thresholds."""
    step = 1 << max(count.bit_length() - _EXACT_BITS, 0)
    return -(-count // step) * step
