# One day of an urgent-care centre, in minutes from 6:00. Patients come until midnight, and the run ends an hour later.
# Where does one more room shorten the stay most?
#
# The system is exercise 13 in B. L. Nelson, Foundations and Methods of Stochastic Simulation (Springer, 2013). The
# figures are those of T. Monks, A. Harper and A. Heather's model of it, pythonhealthdatascience/stars-treat-sim
# (doi:10.5281/zenodo.10026326, MIT licence). Their variances are given here as deviations, and their hourly rates
# by the minute.
model: ../../models/queueing
scenario: scenario
time-unit: minutes
start: 2026-01-05 06:00
duration: 1140
replications: 100
seed: 1
variants:
  today: {}
  triage: {stations.triage.servers: 2}
  examination: {stations.examination.servers: 4}
  cubicle: {stations.minor treatment.servers: 2}
  # The study frees a trauma room once its patient is stable. Here the patient stays in it until treated.
  kept_room: {stations.trauma treatment.holds: trauma rooms}
