"""The words that a station's columns may hold, and the numbers that compiled code knows them by."""

PREEMPTIONS = ("none", "resume", "restart")
NO_PREEMPTION, RESUME, RESTART = range(3)

SHIFT_ENDS = ("finish", "overtime", "interrupt")
FINISH, OVERTIME, INTERRUPT = range(3)

WHEN_FULL = ("lose", "block")
CHOICES = ("chance", "shortest")
WAYS_OUT = ("served", "lost", "baulked", "abandoned")
"""For `routes.when`, in the order of a visit's outcomes."""
SERVED, LOST, BAULKED, ABANDONED = range(4)

SERVICE_DISTRIBUTIONS = ("exponential", "deterministic", "gamma", "lognormal")

DEFAULT_CLASS = "default"
