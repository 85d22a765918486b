simprocs: [flow]
node-types:
  keeper: {class: "nodes:Keeper", distinct-nodes: [key]}
  machine: {class: "nodes:Machine", distinct-nodes: [key]}
  fuse: {class: "nodes:Fuse", distinct-nodes: [key]}
