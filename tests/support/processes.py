"""Whether processes that a test did not start itself are gone."""

import psutil


def have_ended(processes):
    """A zombie has ended too: reaping an orphan is up to the machine's process 1."""

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))
