"""Pairing heaps in one array: every queue and every list of timers of a node.

An entry can leave from the middle, as a job does that abandons, at no more cost than from the front.
"""

from disco_core import Node

from .records import Record, Records

NONE = 0
"""The entry that stands for no entry. Its `first` is infinite, and its links may be overwritten."""


class Entry(Record):
    """A place in a heap, sorted by (first, second). A heap is itself an entry, whose child is the least."""

    first: float
    second: float
    owner: int
    child: int
    sibling: int
    previous: int  # The sibling before it, or else its parent. NONE while it is in no heap.


class Heaps(Node):
    entries: Records[Entry]

    def _least(self, heap: int) -> Entry:
        """Of an empty heap, an entry whose `first` is infinite."""
        return self.entries[self.entries[heap].child]

    def _push(self, heap: int, at: int, first: float, second: float) -> None:
        head, entry = self.entries[heap], self.entries[at]
        entry.first, entry.second = first, second
        head.child = self._join(head.child, at)
        root = self.entries[head.child]
        root.previous, root.sibling = heap, NONE

    def _pop(self, heap: int) -> int:
        """Removes the least entry, and returns its owner."""
        at = self.entries[heap].child
        self._remove(at)
        return self.entries[at].owner

    def _remove(self, at: int) -> None:
        """Takes an entry out of the heap that it is in, if any. Its children, as one tree, take its place."""
        entry = self.entries[at]
        if entry.previous == NONE:
            return
        heir = entry.sibling
        if entry.child != NONE:
            heir = self._join_all(entry.child)
            self.entries[heir].sibling = entry.sibling
            self.entries[entry.sibling].previous = heir
        self.entries[heir].previous = entry.previous
        previous = self.entries[entry.previous]
        if previous.child == at:
            previous.child = heir
        else:
            previous.sibling = heir
        entry.child = entry.previous = NONE

    def _join_all(self, at: int) -> int:
        """Joins siblings in pairs and then the pairs from the last, which is what keeps the trees shallow."""
        pairs = root = NONE
        while at != NONE:
            partner = self.entries[at].sibling
            following = self.entries[partner].sibling
            pair = self._join(partner, at)
            self.entries[pair].sibling = pairs
            pairs, at = pair, following
        while pairs != NONE:
            following = self.entries[pairs].sibling
            root, pairs = self._join(root, pairs), following
        return root

    def _join(self, one: int, other: int) -> int:
        """Makes one tree of two, of which the first may be NONE, and returns its root."""
        if one == NONE:
            return other
        upper, lower = self.entries[one], self.entries[other]
        if lower.first < upper.first or (lower.first == upper.first and lower.second < upper.second):
            one, other, upper, lower = other, one, lower, upper
        self.entries[upper.child].previous = other
        lower.sibling, lower.previous = upper.child, one
        upper.child = other
        return one
