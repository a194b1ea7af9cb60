"""Builds the C kernel. Where that fails, the install goes on and the NumPy twin serves."""

from pathlib import Path

from setuptools import Extension, setup

SOURCE = Path("fusion/steinwatch_fusion/detectors/native")

# No -march: the kernel picks its instructions at run time. No -ffast-math: it must see NaN and -0.0.
FLAGS = ["-std=gnu11", "-O3", "-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]

kernel = Extension(
    "steinwatch_fusion.detectors._native",
    sources=sorted(map(str, SOURCE.glob("*.c"))),
    depends=sorted(map(str, SOURCE.glob("*.h"))),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    extra_compile_args=[*FLAGS, "-fvisibility=hidden"],
    libraries=["m"],
    optional=True,
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
