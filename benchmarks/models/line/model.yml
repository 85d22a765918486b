simprocs: [jobs]

node-types:
  machine:
    class: line_nodes:Machine
    distinct-nodes: [key]
