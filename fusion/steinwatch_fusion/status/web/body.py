"""The fields of a request that acts."""

from typing import Any

from flask import abort, request


def given(**types: type) -> dict[str, Any]:
    """An unknown field is refused, lest "relearn this" be taken for "relearn all"."""
    try:
        body = request.get_json(silent=True) if request.data else {}
    except RecursionError:
        body = None
    if not isinstance(body, dict) or not all(isinstance(body[key], types.get(key, ())) for key in body):
        wanted = ", ".join(f"{key} ({kind.__name__})" for key, kind in types.items())
        abort(400, f"send a JSON object with any of: {wanted}")
    return body
