"""Moved to `inputs.plan_cache`."""

from disco_core.study.plan.inputs.plan_cache import preflight_key as preflight_key
