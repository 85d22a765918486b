"""Moved to `checks`."""

from disco_core.study.plan.checks import cautions as cautions
