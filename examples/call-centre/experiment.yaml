# One day of a call centre, in minutes from its opening at 8:00. Lines close at 20:00, and the last calls are finished.
# Sales calls go first, and specialists answer calls when no agent is free. Callers hang up if they wait too long, and
# some ring again. Is an extra agent worth more in the morning or over lunch?
model: ../../models/queueing
scenario: scenario
time-unit: minutes
start: 2026-01-05 08:00
duration: 750
replications: 50
seed: 1
metrics:
  service_level: share answered in time
  abandon_share: share of hang-ups
  wait: wait on hold
  pools.agents>0.servers: agents on the 08:00 shift
  pools.agents>120.servers: agents on the 10:00 shift
  pools.agents>360.servers: agents on the 14:00 shift
  objective: paid hours
variants:
  today: {}
  early: {pools.agents>0.servers: {plus: 2}}
  midday: {pools.agents>120.servers: {plus: 2}}
# For `disco optimize`: the fewest paid hours, over the three shifts, with which 80% of each hour's calls are
# answered in time.
optimize:
  minimize: {pools.agents>0.servers: 6, pools.agents>120.servers: 6, pools.agents>360.servers: 6.5}
  subject-to:
    service_level: {min: 80%, every: 1h}
    abandon_share: {max: 5%}
  vary:
    pools.agents.servers: {min: 2, max: 20}
  budget: 1200
