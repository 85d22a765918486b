"""Freeing the space of results that no experiment needs any more.

Only what this home's own plans name is ever removed, whatever else its store holds, and only if no other
home refers to it. In the home, only files of the kinds that disco writes are removed.
"""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from disco_core.errors import InputError
from disco_core.experiment.aside import remove_homes_aside
from disco_core.experiment.dispatch.control import SEARCH, live_runs
from disco_core.experiment.inference.files import remove_files
from disco_core.experiment.optimization.keeping import remove_copies, remove_unchanged
from disco_core.replication.store import Place, ResultStore, launch_of, series_of
from disco_core.storage import keys
from disco_core.storage.checkpoints import open_checkpoint_store
from disco_core.storage.folders import remove_own
from disco_core.storage.locks import is_locked, locked
from disco_core.storage.records import Damaged, is_record
from disco_core.study.home.claims import claim_path, claimed
from disco_core.study.home.holds import Held, live_holds
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.sources import forget_sources, stored_id
from disco_core.study.plan.launch import Choice, Launch, load_launch
from disco_core.study.plan.plan import Plan, load_plan
from disco_core.study.plan.references import inputs_of, is_digest, refer_to, references_of_others
from disco_core.study.report.publish import remove_latest, remove_outputs

_DRAFT = r"\.[0-9a-f]{16}"
_OWN_FILES = {
    "plans": rf"[0-9a-f]{{32}}|{_DRAFT}",
    "runs": r"([0-9a-f]{32}|search)\.[0-9a-f]{32}",
    "reports": rf"[0-9a-f]{{32}}\.html|{_DRAFT}",
    "": rf"plan|launch|stamps|(launch|results)\.lock|{_DRAFT}",
}
"""By folder within an experiment's, the names of the files that disco writes there."""


def clean(home: Home, names: Collection[str] = ()) -> int:
    """Removes the named experiments, and what earlier versions and launches of any experiment left behind.

    What a current or a running plan uses stays, with further replications of its variants. So does what
    another home refers to, and what a `Results` in a live process holds of an experiment that is not named.
    Returns the number of results removed.
    """
    if not (names or home.path.exists()):
        return 0
    with locked(home.lock):
        for name in names:
            if live_runs(home, name):
                raise InputError(f'"{name}" is running. Wait for it, or stop it with: disco cancel {name}')
            if not (home.folder(name) / "optimum" / ".journal").exists():
                with suppress(Damaged):
                    load_plan(home, name)
        plans = _whole_plans(home)
        holds = [held for held in live_holds(home) if held.experiment not in names]
        needs = _Needs(home, plans, names, holds)
        sweep = _Sweep(home, needs)
        for series, fingerprints in _fingerprints(plans.values()).items():
            sweep.remove_unneeded(series, fingerprints)
        # A search has no plan to say which code and tables it needs.
        is_searching = any(map(is_locked, home.path.glob(f"{keys.experiment('*')}/runs/{SEARCH}.*")))
        if not (sweep.serves_earlier_releases or is_searching):
            for key in _inputs(home, plans.values()) - needs.inputs:
                home.blobs.delete(key)
        _delete_scenarios(home, _own_scenarios(plans.values()) - _scenarios(needs.plans))
        # Plans go last: if this is interrupted, the next clean-up still knows what is left.
        for path, plan in plans.items():
            if needs.keeps_plan(plan) or (is_searching and plan.experiment.name not in names):
                refer_to(home, plan)
            else:
                home.blobs.delete(keys.reference(home.id, path.name))
                path.unlink()
        for name in home.experiments():
            remove_copies(home.folder(name), {held.outputs for held in holds})
            remove_outputs(home.folder(name), {held.outputs for held in holds})
        for name in names:
            _remove_experiment(home.folder(name))
        remove_homes_aside(home)
    return sweep.removed


class _User(NamedTuple):
    """An experiment that has a series now: its launch, the packs that it has chosen, and its most repnos."""

    launch: Launch
    used: Choice
    asked: int


class _Needs:
    """What the experiments that stay, the runs, the holders of results and other homes need."""

    def __init__(
        self, home: Home, plans: dict[Path, Plan], names: Collection[str], holds: list[Held]
    ) -> None:
        current = [load_plan(home, name) for name in home.experiments() if name not in names]
        running = [plan for path, plan in plans.items() if _is_running(home, path)]
        held_plans = {held.plan for held in holds}
        self.plans = [*current, *running, *(plan for path, plan in plans.items() if path.name in held_plans)]
        self._digests = {plan.digest for plan in self.plans}
        others = list(references_of_others(home))
        self.inputs = _inputs(home, self.plans).union(*(each.inputs for each in others))
        self.whole_series: set[str] = set().union(*map(_series, running), *(each.series for each in others))
        """Those of which nothing may go."""
        self.held_blobs: set[str] = set().union(*(held.blobs for held in holds))
        self._most: dict[tuple[str, str], int] = {}
        self._users: dict[str, list[_User]] = defaultdict(list)
        ever_asked: dict[tuple[str, str], int] = defaultdict(int)
        for plan in (*plans.values(), *current):
            for series in _series(plan):
                key = plan.experiment.name, series
                ever_asked[key] = max(ever_asked[key], plan.experiment.max_replications)
        for plan in current:
            launch = load_launch(home, plan.experiment.name)
            for series in _series(plan):
                key = plan.experiment.name, series
                self._most[key] = plan.experiment.max_replications
                self._users[series].append(_User(launch, launch.used[series], ever_asked[key]))

    def keeps_plan(self, plan: Plan) -> bool:
        """An earlier plan with more replications stays too, since it alone tells of their results."""
        name, most = plan.experiment.name, plan.experiment.max_replications
        has_further = any(most > self._most.get((name, series), most) for series in _series(plan))
        return has_further or plan.digest in self._digests

    def keeps_pack(self, series: str, place: Place) -> bool:
        """Whether it is held, or an experiment has one of its results or has yet to choose one."""
        if place.key in self.held_blobs:
            return True
        for launch, used, asked in self._users.get(series, ()):
            if launch_of(place.run) == launch.id and not launch.is_over:
                return True
            wanted = (repno for repno in place.repnos if repno < asked)
            if place.run and any(used[repno] in ("", place.key) for repno in wanted):
                return True
        return False

    def is_open(self, series: str, repno: int) -> bool:
        """Whether an experiment has the replication, and its launch has no result of it for good."""
        for launch, used, asked in self._users.get(series, ()):
            if repno < asked and not (launch.is_over and used[repno]):
                return True
        return False


class _Sweep:
    """Removes results, and then the rows and the checkpoints that nothing leads to any more."""

    def __init__(self, home: Home, needs: _Needs) -> None:
        self._home, self._needs = home, needs
        self._store = ResultStore(home.blobs)
        self._checkpoints = open_checkpoint_store(home.blobs, home.stores.checkpoints)
        self._stored = _by_folder(home.blobs.list(keys.result()))
        self._claimed = claimed(home)
        self._rows = _by_folder(home.blobs.list(keys.rows()))
        has_unpacked = any(key in listed for key, listed in self._stored.items())
        self.serves_earlier_releases = has_unpacked and not home.has_own_store
        """Their homes leave no references, so what they may have stored in a shared store stays."""
        self.removed = 0

    def remove_unneeded(self, series: str, fingerprints: list[str]) -> None:
        """`fingerprints` are those of the series' replications, in order."""
        if series in self._needs.whole_series:
            return
        kept = defaultdict(list)
        for place in filter(None, map(Place.of, self._stored.get(keys.pack(series), ()))):
            if self._needs.keeps_pack(series, place):
                for repno in place.repnos:
                    kept[repno].append(place.result_key(repno))
            else:
                self._home.blobs.delete(place.key)
                self.removed += len(place.repnos)
        for repno, fingerprint in enumerate(fingerprints):
            self._finish(fingerprint, kept[repno], self._needs.is_open(series, repno))

    def _finish(self, fingerprint: str, kept: list[str], is_open: bool) -> None:
        unpacked = keys.result(fingerprint)
        if unpacked in self._stored:
            if is_open or self.serves_earlier_releases or unpacked in self._needs.held_blobs:
                kept = [*kept, unpacked]
            else:
                self._home.blobs.delete(unpacked)
                self.removed += 1
        if not is_open:
            self._checkpoints.delete(fingerprint)
            if fingerprint in self._claimed:
                claim_path(self._home, fingerprint).unlink(missing_ok=True)
        rows = set(self._rows.get(keys.rows(fingerprint), ()))
        # A checkpoint has rows too, and so may an attempt on a cluster that has saved none yet.
        if rows and not is_open:
            for key in kept:
                with suppress(KeyError, Damaged):
                    rows -= self._store.read(key).row_keys()
            for key in rows:
                self._home.blobs.delete(key)


def _by_folder(listed: Iterable[str]) -> dict[str, list[str]]:
    """Keys by their first two parts."""
    folders = defaultdict(list)
    for key in listed:
        folders["/".join(key.split("/")[:2])].append(key)
    return dict(folders)


def _whole_plans(home: Home) -> dict[Path, Plan]:
    plans = {}
    for path in home.path.glob(keys.plan("*", "*")):
        if is_digest(path.name) and is_record(path):
            with suppress(Damaged):
                plans[path] = Plan.from_bytes(path.read_bytes())
    return plans


def _is_running(home: Home, path: Path) -> bool:
    name, digest = path.parents[1].name, path.name
    return any(run.stem in (digest, SEARCH) for run in live_runs(home, name))


def _inputs(home: Home, plans: Iterable[Plan]) -> set[str]:
    return {key for plan in plans for key in inputs_of(home, plan)}


def _series(plan: Plan) -> set[str]:
    return {series_of(job) for job in plan.jobs.values()}


def _fingerprints(plans: Iterable[Plan]) -> dict[str, list[str]]:
    """By series, those of as many replications as any plan has asked for."""
    fingerprints: dict[str, list[str]] = defaultdict(list)
    for plan in plans:
        for job in plan.jobs.values():
            known = fingerprints[series_of(job)]
            known += map(job.fingerprinter(), range(len(known), plan.experiment.max_replications))
    return fingerprints


def _remove_experiment(folder: Path) -> None:
    remove_copies(folder, keep=())
    remove_outputs(folder, keep=())
    remove_latest(folder)
    _remove_optimum(folder / "optimum")
    remove_files(folder)
    for name, files in _OWN_FILES.items():
        remove_own(folder / name, files)


def _remove_optimum(folder: Path) -> None:
    """A search lists the tables that it writes. Those that the user has changed since stay."""
    if not (folder / ".journal").exists():
        return
    for record in folder.glob(".scenario*.written"):
        remove_unchanged(folder / record.stem.removeprefix("."), record.read_bytes())
    shutil.rmtree(folder / ".draft", ignore_errors=True)
    remove_own(folder, r"\.journal|\.lock|\.scenario.*\.written|best\.yaml|changes\.(csv|xlsx)|report\.html")


def _own_scenarios(plans: Iterable[Plan]) -> set[str]:
    """The ids of the scenarios that runs stored by themselves. One that a user loaded is never removed."""
    return {
        stored_id(variant.scenario, plan.jobs[variant.name].scenario)
        for plan in plans
        for variant in plan.experiment.variants
    }


def _scenarios(plans: list[Plan]) -> set[str]:
    named = {variant.scenario for plan in plans for variant in plan.experiment.variants}
    return named | _own_scenarios(plans)


def _delete_scenarios(home: Home, scenario_ids: set[str]) -> None:
    if scenario_ids and home.has_database:
        forget_sources(home)
        store = home.scenario_store()
        for scenario_id in filter(store.has, sorted(scenario_ids)):
            store.delete(scenario_id)
