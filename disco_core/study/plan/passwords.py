"""Moved to `checks`."""

from disco_core.study.plan.checks import require_passwords as require_passwords
