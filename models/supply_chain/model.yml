simprocs:
  order: {}
  supply:
    edge-data-table: arcs

node-types:
  stages:
    class: supply_chain.node:StageGroup
    node-data-table: stages
    distinct-nodes: [group]
  extended:  # Scenarios that earlier releases stored name it.
    class: supply_chain.node:StageGroup
    node-data-table: stages
    distinct-nodes: [group]

tables: [demand, lead_times]
optional-tables: [forecast, disruptions, open_orders, past]
scenario-reader: supply_chain.reader:read_chain
scenario-writer: supply_chain.writer:write_chain
check: supply_chain.params:check
describe: supply_chain.description:describe
propose-ranges: supply_chain.optimization.ranges:propose_ranges
propose-steps: supply_chain.optimization.steps:propose_steps

replay:
  show: supply_chain.showing:show

row-keys:
  stages: [stage|product@location]
  arcs: [supplier, customer, product]
  demand: [stage|product@location, period]
  lead_times: [stage|product@location, lead_time]
  disruptions: [stage|product@location, kind, from_period]
  forecast: [stage|product@location, period]
  open_orders: [stage|product@location, due]

metrics:
  cost_per_period: {better: lower, cost: true, flattered-by: profit}  # Goods that are never sold cost nothing.
  fill_rate: {better: higher, percent: true}
  profit: {unit: per time, better: higher}
  lost_sales: {unit: per time, better: lower}
  waste: {unit: per time, better: lower}
  backorders: {better: lower}
  on_hand: {label: stock on hand}
  ran_out: {label: share that ran out, percent: true, main: false}

report:
  - title: Through the disruption
    note: >-
      Customers feel it once the network's fill rate is surely lower than in ordinary periods, and have recovered once
      nine tenths of the fall are made up.
    lines: [fill_rate, on_hand]
    recovery: service
  - title: The cost in its parts
    note: Means a period, over the whole network.
    bars: [holding_cost, in_transit_cost, stockout_cost, ordering_cost, purchase_cost, waste_cost]
    table: [cost_per_period, revenue, profit]

params:
  allocation: fair-share
  record: false
  bullwhip: false
  service_level: null
  demand_distribution: gamma
  history_block: null
  random_lead_times: true
  holding_rate: 0.25
  stockout_rate: 0
  periods_per_year: 365

choices:
  allocation: [fair-share, priority]
  demand_distribution: [gamma, normal, history, forecast]
