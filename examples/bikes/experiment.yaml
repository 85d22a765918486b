# A bicycle maker: 16 bought-in parts, three models, two distribution centres and four shops.
# A period is a day. What does each step up in service cost in stock?
model: ../../models/supply_chain
scenario: scenario
duration: 455
warmup: 90
replications: 8
seed: 1
workers: 2
variants:
  lean: {service_level: 0.90}
  usual: {service_level: 0.95}
  safe: {service_level: 0.99}
