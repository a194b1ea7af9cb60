"""Home Assistant's MQTT discovery: the whole site and each group as a device with three entities."""

import hashlib
import re
from typing import Any

from steinwatch_common import __version__
from steinwatch_fusion.notify.machines import STATES
from steinwatch_fusion.notify.settings import PublishSettings

# An alarm stays a problem after its acknowledgement, until the readings are back.
_PROBLEM = "{{ 'ON' if value_json.state in ['alarm', 'acknowledged'] else 'OFF' }}"
_ENTITIES: dict[str, dict[str, Any]] = {
    "alarm": {"platform": "binary_sensor", "device_class": "problem", "value_template": _PROBLEM},
    "state": {
        "platform": "sensor",
        "device_class": "enum",
        "options": STATES,
        "value_template": "{{ value_json.state }}",
    },
    "score": {
        "platform": "sensor",
        "state_class": "measurement",
        "suggested_display_precision": 1,
        "value_template": "{{ value_json.score }}",
    },
}


def config_topic(settings: PublishSettings, device: str) -> str:
    return f"{settings.discovery_prefix}/device/{_plain(settings.topic)}/{device}/config"


def announcement(
    settings: PublishSettings, group: str | None, state_topic: str, link: str | None
) -> tuple[str, dict[str, Any]]:
    """The topic and the payload for a group, or for the whole site."""
    device = "site" if group is None else _plain(group)
    identifier = f"{_plain(settings.topic)}_{device}"
    return config_topic(settings, device), {
        "device": {
            "identifiers": [identifier],
            "name": group or "Steinwatch",
            "manufacturer": "Steinwatch",
            **({"configuration_url": link} if link else {}),
        },
        "origin": {"name": "Steinwatch", "sw_version": __version__},
        "state_topic": state_topic,
        "availability_topic": f"{settings.topic}/status",
        "components": {
            key: {**entity, "name": key.capitalize(), "unique_id": f"{identifier}_{key}"}
            for key, entity in _ENTITIES.items()
        },
    }


def _plain(name: str) -> str:
    """An id may hold only letters, digits, _ and -. The hash keeps "Kühl 1" apart from "Köhl 1"."""
    return f"{re.sub('[^A-Za-z0-9_-]', '_', name)}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
