simprocs:
  hop: {cyclic: true, min-delay: 1}

node-types:
  python:
    class: phold_nodes:Site
    distinct-nodes: [key]
  compiled:
    class: phold_nodes:CompiledSite
    distinct-nodes: [key]
  uneven:
    class: phold_nodes:UnevenSite
    distinct-nodes: [key]
  idle:
    class: phold_nodes:IdleSite
    distinct-nodes: [key]
