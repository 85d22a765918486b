"""Packages as pip leaves them, and scripts that use them."""

import json
import os
import subprocess
import sys
import textwrap


def install(folder, name, source, version="1.0"):
    """Puts a package of one module in `folder`/site-packages, and returns that."""
    site = folder / "site-packages"
    (site / f"{name}-{version}.dist-info").mkdir(parents=True, exist_ok=True)
    (site / f"{name}-{version}.dist-info/METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    (site / f"{name}.py").write_text(textwrap.dedent(source))
    for compiled in site.glob(f"__pycache__/{name}.*"):  # Python would miss an edit within a second.
        compiled.unlink()
    return site


def run_script(folder, source, **variables):
    """What the script prints last, read as JSON."""
    (folder / "script.py").write_text(textwrap.dedent(source))
    environment = os.environ | {"PYTHONPATH": str(folder / "site-packages"), **variables}
    command = [sys.executable, "-W", "ignore", "script.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
