import pytest
from hypothesis import given
from hypothesis import strategies as st

from disco_core.errors import InputError
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.sweeps import spell_apart
from disco_pipeline.cli import main
from tests.support.projects import NODES, write_project


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (["<5", ">5", "5", "<=5"], ["lt5", "gt5", "5", "le5"]),
        (["<5", ">9"], ["5", "9"]),
        (["a/b", "a b", "a_b_2"], ["a_b", "a_b_3", "a_b_2"]),
        ([1, "1"], ["1", "1_2"]),
    ],
)
def test_values_that_differ_only_in_their_signs_are_variants_of_their_own(tmp_path, values, names):
    variants = load_experiment(write_project(tmp_path, sweep={"p": values})).variants
    assert [(each.name, each.params["p"]) for each in variants] == [
        (f"p={name}", value) for name, value in zip(names, values, strict=True)
    ]


@given(st.lists(st.text("<>=5a_2 .", max_size=4), max_size=12))
def test_only_equal_values_share_a_name(values):
    assert len(set(spell_apart(values))) == len(set(values))


def test_a_true_repeat_is_still_refused(tmp_path):
    with pytest.raises(InputError, match="two variants are named"):
        load_experiment(write_project(tmp_path, sweep={"p": ["<5", ">5", "<5"]}))


@pytest.mark.parametrize("command", [["check"], ["run", "--backend", "inline"]])
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"workers": 1000}, "workers is 1,000, and this machine has 2 cores"),
        ({"duration": 1e308}, "1e+308, so large"),
    ],
)
def test_an_absurd_setting_is_told_once_and_before_the_run(
    tmp_path, capfd, monkeypatch, command, setting, words
):
    monkeypatch.setattr("disco_core.study.plan.checks.usable_cpus", lambda: 2)
    nodes = NODES.replace("self.wakeup(", "print('running')\n            self.epoch < 5 and self.wakeup(")
    path = write_project(tmp_path, nodes=nodes, **setting)
    assert main([*command, str(path), "--home", str(tmp_path / "home")]) == 0
    said = capfd.readouterr().err
    assert said.count(words) == said.partition("running")[0].count(words) == 1
