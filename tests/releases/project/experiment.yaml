name: kept
model: model
scenario: python
duration: 18
warmup: 2
workers: 2
checkpoint-every: 10
variants:
  python: {}
  compiled: {scenario: stored}  # The folder "compiled", by its id in the database.
