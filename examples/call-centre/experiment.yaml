# One day of a call centre, in minutes from its opening at 8:00. Lines close at 20:00, and the last calls are finished.
# Sales calls go first, and callers hang up if they wait too long. Is an extra agent worth more in the morning or over lunch?
model: ../../models/queueing
scenario: scenario
time-unit: minutes
duration: 750
replications: 50
seed: 1
variants:
  today: {}
  early: {pools.agents>0.servers: {plus: 2}}
  midday: {pools.agents>120.servers: {plus: 2}}
