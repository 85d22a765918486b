"""Moved to `quantities`."""

from disco_core.study.plan.quantities import read_amount as read_amount
from disco_core.study.plan.quantities import resource_key as resource_key
from disco_core.study.plan.quantities import spell_needs as spell_needs
