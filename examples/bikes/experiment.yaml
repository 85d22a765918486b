# A bicycle maker: 16 bought-in parts, three models, two distribution centres and four shops.
# A period is a day. What does each step up in service cost in stock?
model: ../../models/supply_chain
scenario: scenario
time-unit: days
duration: 455
warmup: 90
replications: 8
seed: 1
workers: 2
variants:
  lean: {service_level: 0.90}
  usual: {service_level: 0.95}
  safe: {service_level: 0.99}
# For `disco optimize`: where should the stock be, so that every shop fills 95% at the least cost?
optimize:
  minimize: cost_per_period
  subject-to:
    fill_rate: {min: 0.95, each: true}
  vary:
    stages.*.base_stock_level: auto
  budget: 2m
