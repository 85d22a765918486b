simprocs: [flow]
node-types:
  machine:
    class: machines:Machine
    distinct-nodes: [key] # One node for each row of vertices.csv.
metrics:
  time_in_line: {better: lower}
  wait: {better: lower}
