"""The edge image's health check: the agent is running, and its link to fusion is up."""

import json
import os
import sys
import time

STALE_S = 30


def problem(path: str) -> str | None:
    try:
        with open(path, encoding="utf-8") as file:  # noqa: PTH123  (pathlib would double this check's CPU)
            status = json.load(file)
    except FileNotFoundError:
        return "the agent has not started"
    if time.time() - status["time_s"] > STALE_S:
        return f"the agent has written no status for {STALE_S} s"
    return None if status["link"] == "up" else f"the link to fusion is {status['link']}"


if __name__ == "__main__":
    sys.exit(problem(os.environ["STEINWATCH_EDGE_STATUS_FILE"]))
