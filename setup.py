"""Builds the compiled modules. This is code because NumPy's headers and libraries are found at build time."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

NUMPY = Path(numpy.__file__).parent

LEVEL = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[numpy.get_include()],
        library_dirs=[str(NUMPY / "random" / "lib"), str(NUMPY / "_core" / "lib")],
        libraries=["npyrandom", "npymath", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        # A fused multiply-add rounds differently, which would tie results to the compiler.
        extra_compile_args=[*LEVEL, "-g0", "-Wno-sign-compare", "-ffp-contract=off"],
    )
    for source in sorted(Path("disco_core").glob("*/*.pyx"))
]

setup(
    packages=[
        *find_packages(include=["disco_core*", "disco_pipeline*"]),
        "disco_assets",
        *(f"disco_assets.{name}" for name in find_packages("assets")),
    ],
    package_dir={"disco_assets": "assets"},
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "binding": False,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": 2}},
)
