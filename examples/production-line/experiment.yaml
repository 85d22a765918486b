# A week of a line that makes brackets round the clock, in minutes. A capacity is a station's machines and the buffer
# before them. One part in twenty goes to be reworked. What gives more output: a larger buffer, or quicker repairs?
model: ../../models/queueing
scenario: scenario
time-unit: minutes
duration: 10560
warmup: 480
replications: 20
seed: 1
variants:
  today: {}
  larger_buffer: {stations.paint.capacity: 12}
  quicker_repairs: {stations.weld.repair: "lognormal(mean=10, sd=5)"}
