"""Builds the C kernels. Where that fails, the install goes on and their Python twins serve."""

from pathlib import Path

from setuptools import Extension, setup


def kernel(package: str, flags: list[str]) -> Extension:
    source = Path("fusion/steinwatch_fusion", package)
    return Extension(
        f"steinwatch_fusion.{package}._native",
        sources=sorted(map(str, source.rglob("*.c"))),
        depends=sorted(map(str, source.parent.rglob("*.h"))),
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        extra_compile_args=["-std=gnu11", "-g0", "-fvisibility=hidden", *flags],
        libraries=["m"],
        optional=True,
    )


# No -march: the kernel picks its instructions at run time. No -ffast-math: it must see NaN and -0.0.
VECTORIZED = ["-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]

setup(
    ext_modules=[
        kernel("detectors", [*VECTORIZED, "-ffp-contract=fast"]),
        kernel("baseline", [*VECTORIZED, "-ffp-contract=off"]),
        kernel("evidence", [*VECTORIZED, "-ffp-contract=off"]),
        kernel("intake", ["-O2"]),
        kernel("offline", ["-O2"]),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
