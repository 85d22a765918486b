simprocs:
  order: {}
  supply:
    edge-data-table: arcs

node-types:
  stages:
    class: supply_chain.node:StageGroup
    node-data-table: stages
    distinct-nodes: [group]
  extended:
    class: supply_chain.extended.node:ExtendedGroup
    node-data-table: stages
    distinct-nodes: [group]

tables: [demand, lead_times]
optional-tables: [forecast, disruptions]
scenario-reader: supply_chain.reader:read_chain
check: supply_chain.params:check

row-keys:
  stages: [stage|product@location]
  arcs: [supplier, customer, product]
  demand: [stage|product@location, period]
  lead_times: [stage|product@location, lead_time]
  disruptions: [stage|product@location, kind, from_period]
  forecast: [stage|product@location, period]

metrics:
  cost_per_period: {better: lower}
  fill_rate: {better: higher, percent: true}
  backorders: {better: lower}
  on_hand: {}

params:
  allocation: fair-share
  record: false
  bullwhip: false
  service_level: null
  demand_distribution: gamma
  random_lead_times: true
  holding_rate: 0.25
  stockout_rate: 0
  periods_per_year: 365

choices:
  allocation: [fair-share, priority]
  demand_distribution: [gamma, normal]
