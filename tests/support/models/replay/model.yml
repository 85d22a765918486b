# The tests give each case its own topology, so the layers named here do not matter.
simprocs: [flow]
node-types:
  python:
    class: replay_nodes:Replay
    distinct-nodes: [key]
