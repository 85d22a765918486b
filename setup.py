"""Builds the compiled modules. This is code because NumPy's headers and libraries are found at build time."""

import os
import shutil
import sys
from pathlib import Path

if sys.platform == "win32":
    sys.exit("disco needs Linux or macOS. On Windows, run `wsl --install`, and install disco in WSL.")

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py

NUMPY = Path(numpy.__file__).parent

LEVEL = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[numpy.get_include()],
        library_dirs=[str(NUMPY / "random" / "lib"), str(NUMPY / "_core" / "lib")],
        libraries=["npyrandom", "npymath", "m"],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("DISCO_LINKED_NUMPY", f'"{numpy.__version__}"'),
        ],
        # A fused multiply-add rounds differently, which would tie results to the compiler.
        # Linux on Arm would otherwise take a char for unsigned.
        extra_compile_args=[*LEVEL, "-g0", "-Wno-sign-compare", "-ffp-contract=off", "-fsigned-char"],
    )
    for source in sorted(Path("disco_core").rglob("*.pyx"))
]


class BuildWithExamples(build_py):
    """Adds what `disco new --example` copies."""

    def run(self):
        super().run()
        left_out = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "pyproject.toml")
        for name in () if self.editable_mode else ("examples", "models"):
            target = Path(self.build_lib, "disco_pipeline", "templates", name)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(name, target, ignore=left_out)


setup(
    cmdclass={"build_py": BuildWithExamples},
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
