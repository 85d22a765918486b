# An outbreak in one of 24 towns that commuters link. Does vaccinating 30% spare the hospitals?
model: model
scenario: scenario
time-unit: days
duration: 730                       # days, at the most
warmup: none
sample-every: 1
peaks: [infected]
stop-when: {infected: {max: 0}}
replications: 10
variants:
  unvaccinated: {}
  vaccinated: {vaccinated: 30%}
