# The stock levels that cost least, if the weeks ahead are like those in the table demand.
model: supply_chain
scenario: south
time-unit: day
duration: 392
warmup: 28
replications: 10
params: {demand_distribution: history}
optimize:
  minimize: cost_per_period
  vary:
    stages.*.base_stock_level: auto
  budget: 600
