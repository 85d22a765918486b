"""What the workers of a replication say to each other, beside events and promises.

The lead, on partition 0, sends a command to all and gets a reply from each. Both carry the number of
their round, so that a reply to a command that was overtaken counts for nothing.
"""

from __future__ import annotations

from typing import Literal

import msgspec

from disco_core.replication.checkpoints import Manifest
from disco_core.replication.output.sampling import Terms
from disco_core.replication.result import Output
from disco_core.replication.simulation import Timeframe


class Tagged(msgspec.Struct, tag=True, array_like=True):
    pass


class Start(Tagged):
    """Make the nodes, afresh or from a checkpoint. Reply: Started."""

    checkpoint: Manifest | None
    timeframe: Timeframe


class Run(Tagged):
    """Make every call before (until, rank). Reply: Reached."""

    until: float
    rank: int = 0


class Hold(Tagged):
    """Make no call until the next Run. Reply: Reached, with the earliest epoch that it could stop at."""


class Check(Tagged):
    """Find out whether the nodes can be saved. Reply: Saved."""


class Save(Tagged):
    """Store a snapshot, once `expected[partition][peer]` bytes of events are in. Reply: Saved."""

    name: str
    epoch: float
    expected: list[dict[int, int]]


class Sample(Tagged):
    """Take the sample that is due, and gather for the one at `next_sample`. Reply: Sampled."""

    next_sample: float


class Rewind(Tagged):
    """Drop the nodes, for another Start. Reply: Rewound, once every peer has sent its Silence."""


class Silence(Tagged):
    """From peer to peer: no event or promise of the run so far comes after this."""


class Rewound(Tagged):
    pass


class Finish(Tagged):
    """Finalize the nodes, as at the end of a run of this duration. Reply: Finished."""

    duration: float


class Sampled(Tagged):
    terms: Terms
    has_looked_ahead: bool


class Started(Tagged):
    environment: dict[str, str]
    damage: str | None = None


class Reached(Tagged):
    epoch: float
    events: int
    handlers_s: float
    sent: dict[int, int]
    next_due: float


class Saved(Tagged):
    blobs: dict[str, str]
    refusal: str | None = None
    dependencies: dict[str, str] = {}


class Finished(Tagged):
    """`balance` is the bytes of events sent less those received. If all add up to 0, none is under way."""

    output: Output | None
    balance: int


class Failed(Tagged, order=True):
    """The model raised. Failures sort as one worker would have met them."""

    epoch: float
    rank: int
    text: str


class Creeping(Tagged):
    """Promises keep rising round a cycle with no call in reach: asks the lead for a Floor."""


class Probe(Tagged):
    """Reply: Position."""


class Position(Tagged):
    """A worker's next call, and the bytes of events that it has exchanged with each peer."""

    next_due: float
    sent: dict[int, int]
    received: dict[int, int]


class Floor(Tagged):
    """No worker has a call left before `epoch`."""

    epoch: float


class StopWanted(Tagged):
    pass


class End(Tagged):
    """Each worker passes this on to all its peers, so that nobody takes a closed link for a crash."""

    outcome: Literal["finished", "failed", "stopped"]
    text: str = ""


Command = Start | Run | Hold | Check | Save | Sample | Rewind | Finish
Reply = Started | Reached | Saved | Sampled | Rewound | Finished
ForLead = Reply | Failed | Creeping | Position | StopWanted
Message = Command | ForLead | Probe | Floor | Silence | End
