"""The `disco` command as a real process, and what it leaves behind."""

import json
import os
import subprocess
import sys

import psutil

from tests.support.services import wait_until


def start(*arguments, env=None):
    command = [sys.executable, "-c", "import sys, disco_pipeline.cli as cli; sys.exit(cli.main())"]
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


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until_gone(processes, timeout_s=5):
    wait_until(lambda: all(map(is_gone, processes)), timeout_s)
