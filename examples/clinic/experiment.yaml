# A walk-in clinic, in minutes. Some patients go back to a doctor after an X-ray or a blood test,
# and those who find the reception full leave.
model: ../../models/queueing
scenario: scenario
time-unit: minutes
duration: 100000
warmup: 2000
replications: 20
seed: 1
