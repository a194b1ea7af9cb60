"""Coverage-guided fuzzing of both decoders, and of the core behind fusion's. Needs the `bench` extra.

    python benchmarks/delivery_fuzz.py -max_total_time=300

An input that fails belongs in tests/delivery/test_refusals.py.
"""

import contextlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

with atheris.instrument_imports(
    include=["steinwatch_common.wire", "steinwatch_common.names", "steinwatch_fusion.intake"]
):
    from steinwatch_common import wire
    from support.bench import Bench, at

SEEDS = (
    wire.Rows("a", "b", 0, [[at(0), {"x": 1.5, "y": None}], [at(1), {"x": 2}]], True, at(2)),
    wire.Rows("c", "b", 3, [[2**62, {"x": 1e308}]]),
    wire.Status("a", "b", 1, 2, 3, 4, 5, True, 6, 2**62, 2**62, "j", 9, {"x": "gone"}, False),
    wire.Status("a", "b", probe=True),
    wire.Reply("b", 1, 1, 1, True, 1, 1, 1, 1, 1, 1, "j", 1, 1, 1, [{"id": 1}], "no"),
    wire.Broadcast("j", 1, {"id": 2}),
)
_INPUTS_PER_CORE = 2_000


class Target:
    inputs = 0

    def __call__(self, data: bytes) -> None:
        if self.inputs % _INPUTS_PER_CORE == 0:
            self.bench = Bench()
        self.inputs += 1
        with contextlib.suppress(wire.Refused):
            wire.decode_downlink(data)
        self.bench.now_s += 0.02
        self.bench.send(data)


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as corpus:
        for number, message in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(wire.encode(message))
        atheris.Setup([*sys.argv, "-seed=1", corpus], Target())
        atheris.Fuzz()


if __name__ == "__main__":
    main()
