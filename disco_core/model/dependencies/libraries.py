"""What is known of common libraries, by the name that they are imported under.

A *known* library keeps nothing between calls that could change a figure, but for the settings that
`isolation.settings` lists. So its inner state is neither put back nor carried to a worker. Any other package
is treated as part of the model.
"""

from __future__ import annotations

import sys

ENGINE = frozenset({"disco_core", "disco_assets", "disco_pipeline"})

FILE_MODULE = "_disco_file"
"""What a function's file is called as a module, if its own name is taken."""

NUMERICAL = frozenset({
    "numpy", "scipy", "pandas", "pyarrow", "numba", "llvmlite", "sklearn", "statsmodels", "patsy", "sympy",
    "mpmath", "networkx", "graphblas", "suitesparse_graphblas", "pymetis", "numexpr", "bottleneck",
    "narwhals", "matplotlib", "mpl_toolkits", "seaborn", "plotly", "PIL", "contourpy", "kiwisolver", "cycler",
    "fontTools", "_plotly_utils",
})  # fmt: skip
"""They read a user's files through Python or Arrow, and the programs that they start read none."""

_GENERAL = frozenset({
    "joblib", "threadpoolctl", "cloudpickle", "greenlet", "tqdm", "rich", "pygments", "colorama", "tabulate",
    "dateutil", "pytz", "tzdata", "six", "packaging", "typing_extensions", "typing_inspection", "pyparsing",
    "attr", "attrs", "pydantic", "pydantic_core", "pydantic_settings", "annotated_types", "dotenv", "msgspec",
    "orjson", "yaml", "jinja2", "markupsafe", "click", "openpyxl", "et_xmlfile", "xlrd", "chardet", "psutil",
    "requests", "urllib3", "idna", "certifi", "charset_normalizer", "fsspec", "tenacity", "setuptools",
    "pkg_resources", "importlib_metadata", "zipp", "Cython", "cython", "cython_runtime",
})  # fmt: skip
"""They read files through Python. A program that they start for the model may read anything."""

HOSTS = frozenset({
    "IPython", "ipykernel", "ipywidgets", "traitlets", "matplotlib_inline", "debugpy", "marimo", "streamlit",
    "pytest", "_pytest", "pluggy", "hypothesis", "coverage", "dagster", "dagster_shared", "dask",
    "distributed", "ray",
})  # fmt: skip
"""Programs that a model runs inside of."""

READERS = frozenset({
    "polars", "sqlalchemy", "psycopg", "psycopg2", "h5py", "tables", "netCDF4", "lxml", "grpc", "s3fs",
    "boto3", "botocore", "aiohttp",
})  # fmt: skip
"""They may read a file or a server in a way that cannot be followed."""

_KNOWN = NUMERICAL | _GENERAL | HOSTS | READERS | ENGINE | sys.stdlib_module_names


def top_of(module: str) -> str:
    """The package that a module's dotted name begins with."""
    return module.partition(".")[0]


def is_known(module: str) -> bool:
    """Whether the module is of Python itself, of disco, or of a known library."""
    top = top_of(module)
    return top in _KNOWN or top.startswith(("_polars", "_cython_", "_sysconfigdata"))
