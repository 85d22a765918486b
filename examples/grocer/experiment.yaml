# A grocer's six lines, with a made-up year of daily sales. Goods come in packs, yoghurt expires, and a
# customer who finds the shelf empty is lost. Is it worth ordering less often?
# The year is replayed twice, and the second time is measured. Nothing is random, so two replications agree.
model: ../../models/supply_chain
scenario: scenario
time-unit: days
duration: 728
warmup: 364
replications: 2
variants:
  daily: {}
  every_third_day: {stages.*.review_period: 3}
  weekly: {stages.*.review_period: 7}
