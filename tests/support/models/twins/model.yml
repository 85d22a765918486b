simprocs:
  order: {cyclic: true, min-delay: 0.5}
  report: {}
node-types:
  shop:
    class: twin_nodes:Shop
    distinct-nodes: [key]
    self-relations: [[order, report]]
  machine:
    class: twin_nodes:Machine
    distinct-nodes: [key]
  clerk:
    class: twin_nodes:Clerk
    distinct-nodes: [key]
