"""The compiled rules of a period. `period.py` has their order, and each other file one kind of rule.

Quantities on an arc are in kits: what the customer needs of that part to make one unit.

The argument `rules` is None for a chain that uses only the plain rules. numba then drops all that stands
under `if rules is not None` before it compiles, so such a chain pays for no other rule, in time or in memory.
"""
