"""Coverage-guided fuzzing of both decoders, and of the core behind fusion's. Needs the `bench` extra.

    python benchmarks/delivery_fuzz.py -max_total_time=300

An input that fails belongs in tests/delivery/test_refusals.py or test_packed.py. The C kernel
takes its part, unless STEINWATCH_KERNEL=numpy, but only Python's code guides the search.
"""

import contextlib
import logging
import math
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

with atheris.instrument_imports(
    include=[
        *(f"steinwatch_common.{name}" for name in ("wire", "packed", "names")),
        "steinwatch_fusion.intake",
    ]
):
    from steinwatch_common import wire
    from steinwatch_common.packed import Packed, pack_values
    from support.bench import Bench, at

DECLARED = wire.Rows("a", "b", 0, [[at(0), {"x": 1.5, "y": 2.5}]], declare=True)
SEEDS = (
    DECLARED,
    Packed("a", "b", 1, [(at(1), pack_values([1.5, math.nan])), (at(2), pack_values([2, 3]))], True, at(3)),
    Packed("a", "b", 1, [(at(0.5), pack_values([1.5, 2.5]))], True, at(1)),  # the kernel's usual row
    Packed("é", "b", 2**62, [(-(2**62), pack_values([1e308]))], layout=2**62),
    wire.Rows("a", "b", 0, [[at(0), {"x": 1.5, "y": None}], [at(1), {"x": 2}]], True, at(2)),
    wire.Rows("c", "b", 3, [[2**62, {"x": 1e308}]]),
    wire.Status("a", "b", 1, 2, 3, 4, 5, True, 6, 2**62, 2**62, "j", 9, {"x": "gone"}, False),
    wire.Status("a", "b", probe=True),
    wire.Reply("b", 1, 1, 1, True, 1, 1, 1, 1, 1, 1, "j", 1, 1, 1, [{"id": 1}], "no"),
    wire.Broadcast("j", 1, {"id": 2}),
)
_INPUTS_PER_CORE, _INPUTS_PER_DECLARATION = 2_000, 100


class Target:
    inputs = 0

    def __call__(self, data: bytes) -> None:
        if self.inputs % _INPUTS_PER_CORE == 0:
            self.bench = Bench()
        if self.inputs % _INPUTS_PER_DECLARATION == 0:
            self.bench.send(wire.encode(DECLARED))
        self.inputs += 1
        with contextlib.suppress(wire.Refused):
            wire.decode_downlink(data)
        with contextlib.suppress(wire.Refused):
            if isinstance(message := wire.decode_uplink(data), Packed):
                assert wire.encode(message) == data, "some bytes of the frame were not read"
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
