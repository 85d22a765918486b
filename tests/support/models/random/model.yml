# The tests give each case its own topology, so the layers named here do not matter.
simprocs: [flow]
node-types:
  python:
    class: random_nodes:Wanderer
    distinct-nodes: [key]
  compiled:
    class: random_nodes:CompiledWanderer
    distinct-nodes: [key]
  studied:
    class: random_nodes:Studied
    distinct-nodes: [key]
