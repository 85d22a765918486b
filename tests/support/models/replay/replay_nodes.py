"""Takes the actions of a recorded run, and fails unless it gets the recorded calls."""

from disco_core import Node


class Replay(Node):
    def initialize(self, calls):
        self.calls = calls[self.name][::-1]

    def on_events(self, simproc, events):
        call = self.calls.pop()
        given = [[event.epoch, event.sender_node, event.sender_simproc, event.data] for event in events]
        assert (self.epoch, simproc, given) == (call["epoch"], call["simproc"], call["events"])
        self.dlogger.count("calls")
        for action, *arguments in call["actions"]:
            getattr(self, "send_event" if action == "send" else action)(*arguments)
