"""SIR in towns. An edge's weight is how many of a town's people spend half their time in another."""

import math

from disco_core import Node

STEP = 0.25  # days


class Town(Node):
    def initialize(self, contacts, days_ill, vaccinated):
        self.contacts, self.recovery = contacts * STEP, STEP / days_ill
        self.population, self.infected = int(self.data["population"][0]), int(self.data["infected"][0])
        self.susceptible = round((self.population - self.infected) * (1 - vaccinated))
        self.away = self.edge_column("commute", "weight") / 2 / self.population
        self.next_step = 0.0

    def on_events(self, simproc, events):
        contacts = sum(event.data for event in events)
        if self.epoch == self.next_step:
            self.next_step += STEP
            self.wakeup(self.next_step)
            contacts += self.step()
        cases = self.stream("infection").binomial(self.susceptible, -math.expm1(-contacts / self.population))
        self.susceptible -= cases
        self.infected += cases
        self.dlogger.count("cases", cases)
        self.dlogger.level("infected", self.infected)

    def step(self):
        """Passes on the contacts that the infected make elsewhere, and returns those at home."""
        contacts = self.contacts * self.infected
        for (town, simproc), share in zip(self.successors("commute"), self.away, strict=True):
            # They arrive before the next step, so no infection is under way when a sample is taken.
            if made := self.stream("commuting").poisson(contacts * share):
                self.send_event(town, simproc, self.epoch + STEP / 2, made)
        self.infected -= self.stream("recovery").binomial(self.infected, self.recovery)
        return contacts * (1 - self.away.sum())
