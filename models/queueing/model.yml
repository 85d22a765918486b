simprocs:
  jobs:
    cyclic: true

node-types:
  station:
    class: queueing.node:Station
    node-data-table: stations
    distinct-nodes: [key]

scenario-reader: queueing.reader:read_network
check: queueing.traffic:check

row-keys:
  stations: [station]
  routes: [source, target, class]
  arrivals: [station, class, from, time]
  classes: [class, station]
  pools: [pool, from]

params: {}

metrics:
  time_in_system: {better: lower}
  jobs_in_system: {better: lower}
  wait: {better: lower}
  utilisation: {percent: true}
  losses: {better: lower}
