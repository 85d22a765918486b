model: model
scenario: scenario
duration: 5000 # minutes
warmup: 500
replications: 10
params: {minutes_between_jobs: 5}
variants:
  today: {speed: 1.0}
  faster: {speed: 1.2}
