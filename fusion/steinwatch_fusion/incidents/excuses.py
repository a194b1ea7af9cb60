"""Why a finding is a change and no alarm. These are all the reasons that there are."""

from steinwatch_fusion.evidence.evidence import Evidence
from steinwatch_fusion.evidence.precedents import CALLED_NORMAL
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.causes import Cause
from steinwatch_fusion.incidents.events import Notice
from steinwatch_fusion.incidents.findings import MUTED, Watched


def excuse(watched: Watched, cause: Cause, evidence: Evidence, budget: float) -> str | None:
    """The first stream decides, since any of the others may be there by chance."""
    if objection := _objection(watched, cause.move, 0, evidence):
        return objection
    column, episodes = cause.witness, evidence.episodes
    reach, rare = evidence.reach(now=True)[..., column], evidence.averages.rarities[0, :, column] > budget
    out = evidence.table.single[:, 0] & (reach > evidence.yardsticks.widths()[:, column])
    if not episodes.displaced()[column] and evidence.precedents.is_called_normal(
        column, reach * (rare | out)
    ):
        return CALLED_NORMAL
    began = float(episodes.began_day[column]) if episodes.open()[column] else watched.day
    return evidence.precedents.why_routine(column, began, reach, rare)


def is_marked_normal(watched: Watched, cause: Cause, evidence: Evidence) -> bool:
    return evidence.periods.kind(cause.move.columns[0], watched.day, watched.day) == "normal"


def what_matters(watched: Watched, move: Move, evidence: Evidence) -> Move:
    """The part of a move that is not muted, in maintenance, too small or in the wrong direction."""
    places = range(len(move.columns))
    return move.only([place for place in places if not _objection(watched, move, place, evidence)])


def notices(watched: Watched, cause: Cause, evidence: Evidence, reason: str) -> list[Notice]:
    """A fault may keep to the clock too, so the user is told when one is first excused for that."""
    if not evidence.precedents.is_newly_on_time(cause.witness, watched.day, reason):
        return []
    message = (
        f"A move of {watched.names[cause.move.columns[0]]} is routine from now on, since {reason}. "
        "If it is a fault, acknowledge its last alarm with --fault."
    )
    return [Notice(*watched.moment, message)]


def _objection(watched: Watched, move: Move, place: int, evidence: Evidence) -> str | None:
    stated, shift = watched.stated[move.columns[place]], move.shifts[place]
    if watched.muted[move.columns[place]]:
        return MUTED
    if evidence.periods.kind(move.columns[place], watched.day, watched.day) == "maintenance":
        return "it is marked as maintenance"
    if stated.direction not in (None, "both", None if move.swings else "up" if shift > 0 else "down"):
        return f"only a move {stated.direction} matters"
    size = move.swings[place] if move.swings else abs(shift)
    return "it is smaller than min_shift" if size < (stated.min_shift or 0) else None
