"""Pairing heaps in one array: every queue and every list of timers of a node.

An entry can leave from the middle, as a job does that abandons, at no more cost than from the front.
"""

from .records import Record, Records
from .switches import Switches

NONE = 0
"""The entry that stands for no entry. Its `first` is infinite, and its links may be overwritten."""


class Entry(Record):
    """A place in a heap, sorted by (first, second).

    A heap is itself an entry. Its child is the least, whose `first` it repeats.
    """

    first: float
    second: float
    owner: int
    child: int
    sibling: int
    previous: int  # The sibling before it, or else its parent. NONE while it is in no heap.


class Heaps(Switches):
    entries: Records[Entry]

    def _least(self, heap: int) -> float:
        """The least `first` in a heap; infinite if it is empty."""
        return self.entries[heap].first

    def _push(self, heap: int, at: int, first: float, second: float) -> None:
        entry = self.entries[at]
        entry.first, entry.second = first, second
        root = self.entries[heap].child
        self._set_root(heap, at if root == NONE else self._join(root, at))

    def _pop(self, heap: int) -> int:
        """Removes the least entry, and returns its owner."""
        entry = self.entries[self.entries[heap].child]
        self._set_root(heap, NONE if entry.child == NONE else self._join_all(entry.child))
        entry.child = entry.previous = NONE
        return entry.owner

    def _set_root(self, heap: int, at: int) -> None:
        head, root = self.entries[heap], self.entries[at]
        head.child, head.first = at, root.first
        root.previous, root.sibling = heap, NONE

    def _remove(self, at: int) -> None:
        """Takes an entry out of the heap that it is in, if any."""
        if self.entries[at].previous != NONE:
            self._cut(at)

    def _cut(self, at: int) -> None:
        """The entry's children, as one tree, take its place."""
        entry = self.entries[at]
        heir = entry.sibling
        if entry.child != NONE:
            heir = self._join_all(entry.child)
            self.entries[heir].sibling = entry.sibling
            self.entries[entry.sibling].previous = heir
        self.entries[heir].previous = entry.previous
        previous = self.entries[entry.previous]
        if previous.previous == NONE:
            self._set_root(entry.previous, heir)
        elif previous.child == at:
            previous.child = heir
        else:
            previous.sibling = heir
        entry.child = entry.previous = NONE

    def _join_all(self, at: int) -> int:
        """Joins siblings in pairs and then the pairs from the last, which is what keeps the trees shallow."""
        pairs = NONE
        while at != NONE:
            partner = self.entries[at].sibling
            following = self.entries[partner].sibling
            pair = at if partner == NONE else self._join(partner, at)
            self.entries[pair].sibling = pairs
            pairs, at = pair, following
        root, pairs = pairs, self.entries[pairs].sibling
        while pairs != NONE:
            following = self.entries[pairs].sibling
            root, pairs = self._join(root, pairs), following
        return root

    def _join(self, one: int, other: int) -> int:
        """Makes one tree of two, and returns its root."""
        upper, lower = self.entries[one], self.entries[other]
        is_swapped = lower.second < upper.second if lower.first == upper.first else lower.first < upper.first
        step = (other - one) * is_swapped  # A branch here would be guessed wrong half of the time.
        one, other = one + step, other - step
        upper, lower = self.entries[one], self.entries[other]
        self.entries[upper.child].previous = other
        lower.sibling, lower.previous = upper.child, one
        upper.child = other
        return one
