simprocs:
  jobs:
    cyclic: true

# A plain network has only stations, and any other only groups.
node-types:
  station:
    class: queueing.node:Station
    node-data-table: stations
    distinct-nodes: [key]
  group:
    class: queueing.group.node:Group
    node-data-table: members
    distinct-nodes: [group]

optional-tables: [slots, turns, sources, shifts, needs, steps]

scenario-reader: queueing.reading.reader:read_network
check: queueing.checks.check:check

replay:
  params: {trace: true}
  show: queueing.showing:show

row-keys:
  stations: [station]
  routes: [source, target, class, when]
  arrivals: [station, class, from, time, job]
  classes: [class, station]
  pools: [pool, from]

params:
  trace: false

metrics:
  service_level: {better: higher, percent: true}
  abandon_share: {better: lower, percent: true}
  output: {better: higher}
  time_in_system: {better: lower, percentiles: [95]}
  jobs_in_system: {better: lower}
  wait: {better: lower, percentiles: [95]}
  utilisation: {percent: true}
  losses: {better: lower}
  wait.p95: {better: lower}
  loss_share: {better: lower, percent: true}
  baulk_share: {better: lower, percent: true}
  blocked_share: {better: lower, percent: true}
  down_share: {better: lower, percent: true}
  jobs_waiting: {better: lower}
  abandonments: {better: lower}
  baulks: {better: lower}
  servers_on_duty:
  load_size:
  throughput:
  entered:
  completed:
  unfinished:

report:
  - title: Through the day or week
    note: Over the whole network. A wait counts when it ends.
    when: servers_on_duty
    lines: [wait, jobs_waiting, servers_on_duty, entered]
  - title: Each class
    note: A class is the one that a job has at each visit.
    by: subscript
    table: [entered, wait, wait.p95, time_in_system, service_level, abandon_share, baulk_share, loss_share]
  - title: The bottleneck
    note: >-
      How the servers spend their time on duty. A starved one has no job. The bottleneck is the station or pool
      that is working or down for most of it.
    by: key
    bars: [utilisation, down_share, blocked_share]
    rest: starved
    table: [wait, wait.p95, load_size]
    rank: [utilisation, down_share]
    leader: bottleneck
