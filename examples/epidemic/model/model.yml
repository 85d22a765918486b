simprocs:
  commute: {cyclic: true, min-delay: 0.125}
node-types:
  town:
    class: towns:Town
    distinct-nodes: [key]
params:
  contacts: 0.5       # a day, of the kind that would infect
  days_ill: 5.0
  vaccinated: 0.0     # the share that is immune from the start
metrics:
  cases: {better: lower}
  infected: {better: lower}
