import pytest

from disco_core.errors import InputError
from disco_core.study.plan.definition import Bounds, Experiment, Target, experiment_of
from disco_core.study.plan.file import load_experiment

LEAST = "model: model\nscenario: scenario\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="trial.yaml", **overrides):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(LEAST + ("" if "duration:" in text else "duration: 100\n") + text)
        return load_experiment(path, **overrides)

    return load


@pytest.mark.parametrize(
    ("file", "name"),
    [("trial.yaml", "trial"), ("bikes/experiment.yaml", "bikes"), ("v1.2 (new).yml", "v1-2 -new-")],
)
def test_name_comes_from_the_file(load, file, name):
    assert load("", file).repids() == [f"{name}.base.0000"]


def test_paths_are_relative_to_the_file_and_other_references_stay(load, tmp_path):
    (tmp_path / "scenario").mkdir()
    experiment = load("variants: {here: , stored: {scenario: q3-forecast}}")
    assert experiment.model == "model"
    assert [variant.scenario for variant in experiment.variants] == [
        str(tmp_path / "scenario"),
        "q3-forecast",
    ]
    assert [variant.params for variant in experiment.variants] == [{}, {}]


def test_sweep_crosses_its_lists_with_the_variants(load):
    experiment = load("params: {a: 0, c: 0}\nvariants: {x: {c: 1}, y: {}}\nsweep: {a: [0.5, 2], b: [p/q]}")
    assert {variant.name: variant.params for variant in experiment.variants} == {
        "x+a=0.5+b=p_q": {"a": 0.5, "b": "p/q", "c": 1},
        "x+a=2+b=p_q": {"a": 2, "b": "p/q", "c": 1},
        "y+a=0.5+b=p_q": {"a": 0.5, "b": "p/q", "c": 0},
        "y+a=2+b=p_q": {"a": 2, "b": "p/q", "c": 0},
    }


def test_a_sweep_may_list_scenarios_and_a_variant_may_nest_its_params(load, tmp_path):
    (tmp_path / "data/q1").mkdir(parents=True)
    experiment = load("variants: {x: {params: {c: 1}}}\nsweep: {scenario: ['data\\q1', q2]}\nexpect:")
    assert [(variant.params, variant.scenario) for variant in experiment.variants] == [
        ({"c": 1}, str(tmp_path / "data/q1")),
        ({"c": 1}, "q2"),
    ]


def test_repids_parse_back_and_a_higher_count_only_appends(load):
    experiment = load("replications: 3\nvariants: {0.90: {}, 0.9: {}, süd 2: {}}")
    assert experiment.repids()[:6] == experiment.repids(2)
    for repid in experiment.repids():
        variant, repno = experiment.parse(repid)
        assert (experiment_of(repid), experiment.repid(variant.name, repno)) == ("trial", repid)
    for foreign in ("other.0.9.0000", "trial.0.9.0003", "trial.0.9.0", "trial"):
        with pytest.raises(InputError, match="is not one of"):
            experiment.parse(foreign)


@pytest.mark.parametrize(
    ("text", "seconds", "epochs"),
    [("30s", 30, None), ("1.5 min", 90, None), ("250ms", 0.25, None), ("7", None, 7), ("never", None, None)],
)
def test_checkpoint_interval_is_wall_clock_only_with_a_unit(load, text, seconds, epochs):
    experiment = load(f"checkpoint-every: {text}")
    assert (experiment.checkpoint_every_s, experiment.checkpoint_every_epochs) == (seconds, epochs)


def test_registration_keeps_everything(load):
    experiment = load(
        "precision: {a: 1%, b: 0.5}\nexpect: {a: {min: 95%}}\nschedule: 0 6 * * 1\nparams: {cap: .inf}",
        workers=3,
        replications=2000,
    )
    assert experiment.precision == {"a": Target(0.01, relative=True), "b": Target(0.5, relative=False)}
    assert experiment.expect == {"a": Bounds(min=0.95)}
    assert (experiment.workers, experiment.replications, experiment.max_replications) == (3, 2000, 2000)
    assert Experiment.from_bytes(experiment.to_bytes()) == experiment


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicatons: 5", 'line 4.*Did you mean "replications"'),
        ("replications: 1000000000", "line 4.*1000000"),
        ("replications: 600000\nvariants: {a: , b: }", "1,200,000 replications in all"),
        ("replications: true", "must be a number"),
        ("replications: 2.5", "replications"),
        ("duration: .inf", "finite"),
        ("duration: 0", "greater than 0"),
        ("warmup: 100", "less than the duration"),
        ("seed: -1", "seed"),
        ("workers: 100000", "workers"),
        ("name: ../up", "give a name"),
        ("name: a.b", "give a name"),
        ("variants: {a...b: }", "a variant is named"),
        ("variants: {a|b: }", "a variant is named"),
        ("variants: {a/b: }", "a variant is named"),
        ("variants: {a: 5}", "variants.a.*must be a mapping"),
        ("sweep: {scenario: [a]}\nvariants: {x: {scenario: b}}", "the sweep sets too"),
        ("sweep: {a: [1, 1]}", "two variants"),
        ("sweep: {a: []}", "sweep.a"),
        ("sweep: {a: [1]}\nvariants: {x: {a: 2}}", "the sweep sets too"),
        ("sweep: {" + ", ".join(f"p{n}: [1, 2, 3]" for n in range(40)) + "}", "limit of 1,000 variants"),
        ("checkpoint-every: soon", "such as 30s"),
        ("checkpoint-every: 1e-9", "1,000,000 checkpoints"),
        ("time-limit: 60", "with its unit"),
        ("precision: {a: 0%}", "such as 1%"),
        ("max-replications: 50", "cap for precision"),
        ("precision: {a: 1%}\nreplications: 9\nmax-replications: 5", "below replications"),
        ("expect: {a: {min: 2, max: 1}}", "above its max"),
        ("expect: {a: {mni: 2}}", 'Did you mean "min"'),
        ("schedule: often", "cron"),
        (f"params: {{a: {10**30}}}", "cannot be stored"),
    ],
)
def test_bad_file_is_refused_with_its_name_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"trial.yaml.*{message}"):
        load(text)
