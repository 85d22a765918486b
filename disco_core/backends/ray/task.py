"""What a Ray worker runs. Ray keeps the worker for the client's next task, and the worker its processes."""

from __future__ import annotations

import atexit
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import ray

from disco_core.backends.remote.agent import Agent
from disco_core.replication.job import Stores


def run_task(
    mailbox: Any,
    channel: str,
    task: str,
    request: bytes,
    stores: Stores | None,
    keys: list[str],
    *inputs: bytes,
) -> None:
    """Runs one request. It waits on futures: in `ray.get`, Ray would lend its cores to another task."""
    if mailbox.is_stopped.remote(channel, task).future().result():
        return
    with ExitStack() as stack:
        # A process keeps the GPU that it first saw, and its memory there, so none that had one stays warm.
        if ray.get_gpu_ids():
            agent = stack.enter_context(_new_agent())
        else:
            agent = _warm_agent()
        agent.expect(task)
        mailbox.await_stop.remote(channel, task).future().add_done_callback(lambda _: agent.stop(task))

        def send(data: bytes) -> None:
            mailbox.put.remote(channel, data).future().result()

        agent.run(task, request, stores, dict(zip(keys, inputs, strict=True)), send)


@cache
def _warm_agent() -> Agent:
    lifetime = ExitStack()
    atexit.register(lifetime.close)
    return lifetime.enter_context(_new_agent())


@contextmanager
def _new_agent() -> Iterator[Agent]:
    """Ray counts the cores. What a killed worker leaves behind lies with the rest of Ray's session."""
    context = ray.get_runtime_context()
    session = Path(context.get_temp_dir(), context.get_session_name())
    with (
        tempfile.TemporaryDirectory(prefix="disco-", dir=session) as scratch,
        closing(Agent(Path(scratch), cores=1)) as agent,
    ):
        yield agent
