# A pump maker's only supplier of motors stops for 30 days. A period is a day, and unserved customers are lost.
# What does a second, dearer and slower source buy, and what do two more weeks of motors in stock?
model: ../../models/supply_chain
scenario: one_source
time-unit: days
duration: 240
warmup: 40
replications: 20
seed: 1
variants:
  one_source: {}
  two_sources: {scenario: two_sources}
  more_stock: {stages.motors.base_stock_level: {plus: 600}}
