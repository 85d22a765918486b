"""The `disco` command as a real process."""

import json
import os
import subprocess
import sys

import psutil


def start(*arguments, env=None):
    command = [sys.executable, "-m", "disco_pipeline.cli"]
    return psutil.Popen(
        [*command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
    )


def finish(process):
    """The JSON that a command printed, once it has succeeded."""
    output, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    return json.loads(output)
