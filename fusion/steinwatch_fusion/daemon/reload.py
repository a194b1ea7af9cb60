"""New settings for a running daemon. Bad ones are refused whole, and the old ones run on."""

import dataclasses
import logging
from collections.abc import Callable

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.core import FusionCore, Json
from steinwatch_fusion.daemon.services import Services
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.fleet import Fleet

log = logging.getLogger(__name__)

_NEED_A_RESTART = ("listen", "state", "insecure", "cluster")


def reload(core: FusionCore, services: Services, read_config: Callable[[], FusionConfig]) -> Json:
    """Either way it is recorded. A refusal is raised too, for whoever asked."""
    try:
        changed = _apply(core, services, read_config())
    except SteinwatchError as error:
        message = f"the config was refused, and the old one runs on: {error}"
        log.error("%s", message)
        core.record({"event": "notice", "message": message})
        core.commit()
        raise SteinwatchError(message) from None
    message = f"reloaded the config; changed: {', '.join(changed) or 'nothing'}"
    log.info("%s", message)
    answer = core.record({"event": "notice", "message": message})
    core.commit()
    return answer | {"changed": changed}


def _apply(core: FusionCore, services: Services, new: FusionConfig) -> list[str]:
    old = core.config
    keys = [field.name for field in dataclasses.fields(new)]
    changed = [key.removesuffix("_s") for key in keys if getattr(new, key) != getattr(old, key)]
    if fixed := [key for key in changed if key in _NEED_A_RESTART]:
        raise SteinwatchError(f"{fixed[0]} cannot change while fusion runs; put it back, or restart fusion")
    baselines = Baselines.load(new)
    Fleet(new, tick_s=new.tick_s, baselines=baselines)  # refuses bad settings before a service is touched
    services.configure(new)
    try:
        core.reconfigure(new, baselines)
    except SteinwatchError:
        services.configure(old)
        raise
    return changed
