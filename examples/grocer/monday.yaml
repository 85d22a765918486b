# The same grocer on Monday morning: this is the stock list, and these orders are open. What will run out in
# the next two weeks? Demand is drawn from the last twelve weeks of sales, a week at a time.
# Cocoa and coffee are low, and their orders are days away. Is it worth fetching some for tomorrow?
#     disco run examples/grocer/monday.yaml
#     disco results monday --view risk
model: ../../models/supply_chain
scenario: monday
start: 2024-12-30
time-unit: day
duration: 14
replications: 200
variants:
  wait: {}
  expedite:
    open_orders:
      add:
        - {stage: cocoa, quantity: 40, placed: 2024-12-30, due: 2024-12-31}
        - {stage: coffee, quantity: 24, placed: 2024-12-30, due: 2024-12-31}
