"""Turns a node's rows of the scenario into the records that its compiled code works on.

`template` does so once for a scenario, and copies them for each replication. It has `pools`, `slots` and
`periods` make the records, and those draw their numbers from `parts`.
"""
