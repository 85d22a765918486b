"""The node for stations that act on each other at one epoch, or for one station with any of the rules.

Each file adds one job to a chain of classes, and calls only on those before it: heaps, distributions, state,
metrics, breakdowns, queues, holding, servers, loads, stopping, matching, routing, visits, blocking,
calendars, node. `layout/` sets up the records that they work on, `switches` says which rules are compiled,
and `rings` looks for deadlock at the end.
"""
