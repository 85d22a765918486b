"""The node for stations that share a pool or block each other, or for one station with any of the rules.

Each file adds one job to a chain of classes, and calls only on those before it:
heaps, distributions, state, metrics, breakdowns, servers, visits, blocking, calendars, node.
`layout` sets up the records that they work on, and `rings` looks for deadlock at the end.
"""
