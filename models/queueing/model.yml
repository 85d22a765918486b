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
scenario-fitter: queueing.fitting.fitter:fit_log
check: queueing.checks.check:check

replay:
  params: {trace: true}
  show: queueing.showing:show

row-keys:
  stations: [station]
  routes: [source, target, class, when]
  arrivals: [station, class, weekday, from, time, job]
  classes: [class, station]
  pools: [pool, weekday, from]

params:
  trace: false

metrics:
  service_level: {better: higher, percent: true}
  abandon_share: {label: share abandoned, better: lower, percent: true}
  output: {unit: per time, better: higher}
  # Those who give up stay only briefly, and let the others through sooner.
  time_in_system: {unit: time, better: lower, percentiles: [95], flattered-by: &leaving [abandon_share, baulk_share]}
  jobs_in_system: {better: lower, flattered-by: *leaving}
  wait: {unit: time, better: lower, percentiles: [95], flattered-by: *leaving}
  utilisation: {percent: true}
  losses: {label: jobs turned away, better: lower}
  wait.p95: {better: lower}
  loss_share: {label: share turned away, better: lower, percent: true}
  baulk_share: {label: share who do not join, better: lower, percent: true}
  blocked_share: {label: time blocked, better: lower, percent: true}
  down_share: {label: time down, better: lower, percent: true}
  jobs_waiting: {better: lower, flattered-by: *leaving}
  abandonments: {better: lower}
  baulks: {label: jobs that do not join, better: lower}
  servers_on_duty: {cost: true, main: false}
  load_size:
  throughput: {unit: per time}
  entered: {label: arrivals}
  completed: {label: jobs completed}
  unfinished: {label: jobs unfinished}

report:
  - title: Through the day or week
    note: A job's wait and service level count at the time of its arrival.
    when: servers_on_duty
    lines: [service_level, wait, entered, servers_on_duty, jobs_waiting]
  - title: Service level by class
    when: service_level[*]
    lines: ["service_level[*]"]
  - title: Each class
    note: A class is the one that a job has at each visit.
    by: subscript
    table: [entered, wait, wait.p95, time_in_system, service_level, abandon_share, baulk_share, loss_share]
  - title: The bottleneck
    note: >-
      How the servers spend their time on duty. A starved one has no job. The bottleneck is the station or pool
      that is working or down for most of it. Jobs wait at stations, so a pool has no wait of its own.
    by: key
    bars: [utilisation, down_share, blocked_share]
    rest: starved
    table: [wait, wait.p95, load_size]
    rank: [utilisation, down_share]
    leader: bottleneck
