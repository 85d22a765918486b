"""`expect` against an archive, and `disco compare`."""

import json
import shutil

import pytest

from disco_core.errors import InputError
from disco_core.experiment import load_results, run_experiment
from disco_core.study.plan.file import load_experiment
from disco_pipeline.cli import main
from tests.support.services import ROOT

COST = """
def cost(rng, repno, factor=1.0, noise=0.0, rush=10):
    rng.random()
    swing = (-1) ** repno
    return {"cost": (100 + swing * 20) * factor + swing * noise, "wait": [[1], [rush] * 9][repno % 2]}
"""


@pytest.fixture
def disco(tmp_path, capfd):
    def disco(*args):
        status = main([*map(str, args), "--home", str(tmp_path / "home")])
        return status, *capfd.readouterr()

    return disco


@pytest.fixture
def guarded(tmp_path):
    """Writes an experiment whose cost is 100 × `factor`, give or take `noise`, against an archive."""
    (tmp_path / "cost.py").write_text(COST)

    def write(bounds="max-change: 5%", metric="cost", names=("same", "other"), replications=4, **params):
        variants = {name: {} for name in names} | {names[-1]: params}
        (file := tmp_path / "night.yaml").write_text(
            f"model: cost.py:cost\nreplications: {replications}\nagainst: kept.disco\n"
            f"percentiles: {{wait: [25]}}\nvariants: {json.dumps(variants)}\n"
            f"expect: {{{metric}: {{{bounds}}}}}"
        )
        return file

    return write


@pytest.fixture
def judged(guarded, disco, tmp_path):
    """Archives the usual experiment, and then gives the results of others."""

    def judged(first_run=False, **keys):
        return run_experiment(guarded(**keys), home=tmp_path / "home", backend="inline", first_run=first_run)

    judged()
    assert disco("archive", "night", tmp_path / "kept.disco")[0] == 0
    return judged


def test_materialize_fails_without_its_archive_and_on_a_change_beyond_its_bound(disco, guarded, tmp_path):
    status, _, errors = disco("materialize", guarded())
    assert (status, "there is no archive" in errors, "--first-run" in errors) == (1, True, True)
    assert disco("materialize", guarded(), "--first-run")[0] == 0
    assert disco("archive", "night", tmp_path / "kept.disco")[0] == 0
    status, _, errors = disco("materialize", guarded(factor=1.1), "--first-run")
    assert status == 1
    assert '"other" changed from 100 by +10 ± 3.7 (+10.0%); it is expected to change by at most +5%' in errors
    assert disco("archive", "night", tmp_path / "kept.disco")[0] == 0
    assert not load_results("night", tmp_path / "home").expectations[1].met, "a verdict outlasts its archive"


def test_a_change_fails_if_its_estimate_is_past_the_bound(judged):
    for keys, verdicts in [
        ({"factor": 1.06, "noise": 5}, [(True, False), (False, True)]),
        ({"factor": 1.04, "noise": 5}, [(True, False), (True, True)]),
        ({"factor": 1.02}, [(True, False), (True, False)]),
        ({"factor": 0.5}, [(True, False), (True, False)]),
        ({"factor": 0.9, "bounds": "min-change: -5%"}, [(True, False), (False, False)]),
        ({"factor": 1.1, "bounds": "max-change: 15"}, [(True, False), (True, False)]),
        ({"factor": 1.1, "bounds": "max-change: 0%, variants: same"}, [(True, False)]),
        ({"factor": 2, "replications": 1}, [(True, False), (False, True)]),
        ({"bounds": "max-change: 5%, max: 1"}, [(False, False), (False, False)]),
    ]:
        results = judged(**keys)
        assert [(each.met, each.undecided) for each in results.expectations] == verdicts, keys
        assert any("undecided" in each for each in results.warnings) == verdicts[-1][1]


def test_what_the_archive_lacks_fails_unless_it_is_an_added_variant_or_a_first_run(judged):
    def met(**keys):
        return [each.met for each in judged(**keys).expectations]

    assert met(names=("same", "other", "added")) == [True, True, True]
    assert met(names=("same", "renamed")) == [True, False]
    assert met(names=("same", "renamed"), first_run=True) == [True, True]


@pytest.mark.parametrize("release", [None, "6fa60ec"])
def test_changes_are_those_of_the_pooled_figures(judged, disco, tmp_path, release):
    """Nine waits in ten are long ones, though only every other day has them."""
    if release:
        shutil.copy(ROOT / f"tests/fixtures/archive-{release}.disco", tmp_path / "kept.disco")
    for metric, earlier, change in [("wait", 9.1, 9), ("wait.p25", 10, 10)]:
        expectation = judged(metric=metric, rush=20).expectations[1]
        assert (expectation.earlier, expectation.change) == pytest.approx((earlier, change))
        rows = json.loads(disco("compare", tmp_path / "kept.disco", "night", "--json")[1])["differences"]
        [row] = [each for each in rows if (each["variant"], each["metric"]) == ("other", metric)]
        assert (row["old"], row["difference"]) == pytest.approx((earlier, change))


def test_bounds_that_would_guard_nothing_are_refused(guarded, tmp_path):
    with pytest.raises(InputError, match="write min-change: -5%"):
        load_experiment(guarded("min: -5%"))
    with pytest.raises(InputError, match="against guards nothing"):
        load_experiment(guarded("min: 95%"))
    with pytest.raises(InputError, match='Did you mean "other"'):
        load_experiment(guarded("max-change: 1, variants: [othr]"))
    (file := guarded()).write_text(file.read_text().replace("against: kept.disco", ""))
    with pytest.raises(InputError, match="needs against"):
        load_experiment(file)
    (tmp_path / "kept.disco").write_text("")
    with pytest.raises(InputError, match="is refused"):
        run_experiment(guarded(), home=tmp_path / "home")


def test_a_percentile_fails_only_by_more_than_its_rounding(disco, tmp_path):
    """Waits of 1,001.9 are kept as 1,000, those of 1,002.1 as 1,004, and those of 200.6 as 201."""
    (tmp_path / "waits.py").write_text("def waits(wait):\n    return {'wait': [wait] * 200}\n")

    def judged(wait, bounds):
        text = f"model: waits.py:waits\nparams: {{wait: {wait}}}\npercentiles: {{wait: [95]}}\n"
        if "change" in bounds:
            text += "against: kept.disco\n"
        (tmp_path / "waits.yaml").write_text(f"{text}expect: {{wait.p95: {{{bounds}}}}}")
        [found] = run_experiment(
            tmp_path / "waits.yaml", home=tmp_path / "home", backend="inline"
        ).expectations
        return found

    for wait, bounds in [
        (1002.1, "max: 1003"),
        (200.6, "max: 200.7"),
        (0.3, "max: 0.3"),
        (1001.9, "min: 1001"),
    ]:
        found = judged(wait, bounds)
        assert (found.met, found.undecided) == (True, True)
        assert "within the rounding" in found.doubt
    assert disco("archive", "waits", tmp_path / "kept.disco")[0] == 0
    for wait, bounds, verdicts in [
        (1002.1, "max-change: 0.1%", (True, True)),
        (1001.9, "max-change: 0%", (True, False)),
        (1012, "max-change: 0.1%", (False, False)),
        (1012, "max: 1003", (False, False)),
        (8, "max: 7", (False, False)),
        (7, "max: 7", (True, False)),
    ]:
        found = judged(wait, bounds)
        assert (found.met, found.undecided) == verdicts, (wait, bounds)
