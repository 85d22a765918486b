import os
import pickle
import shutil
import subprocess
import sys

import pytest

from disco_core.errors import InputError, ModelError
from disco_core.model.loading import load_model
from tests.support.models import IDLE, idle_model, write_files

SPEC = "simprocs: [flow]\nnode-types:\n  site:\n    class: nodes:Idle\n"


def write_model(folder, rate=1, package=""):
    prefix = "." if package else ""
    nodes = f"from {prefix}rates import RATE\n{IDLE}    rate = RATE\n"
    spec = SPEC.replace("nodes:", f"{package}{prefix}nodes:")
    return write_files(folder, {"model.yml": spec, "nodes.py": nodes, "rates.py": f"RATE = {rate}\n"})


def rate(reference):
    return load_model(reference).node_classes["site"].rate


@pytest.mark.parametrize("package", ["", "chain"])
def test_an_edit_of_the_same_size_and_time_takes_effect(tmp_path, package):
    folder = write_model(tmp_path / "chain", 1, package)
    before, stamp = load_model(folder), (folder / "rates.py").stat().st_mtime_ns
    assert load_model(folder).node_classes == before.node_classes
    (folder / "rates.py").write_text("RATE = 2\n")
    os.utime(folder / "rates.py", ns=(stamp, stamp))
    assert rate(folder) == 2
    assert load_model(folder).digest != before.digest


def test_models_with_the_same_module_names_take_turns(tmp_path):
    first, second = write_model(tmp_path / "a", 1), write_model(tmp_path / "b", 2)
    assert [rate(first), rate(second), rate(first)] == [1, 2, 1]
    cls = load_model(first).node_classes["site"]
    assert pickle.loads(pickle.dumps(cls)) is cls


def test_a_late_import_gets_the_code_that_the_digest_covers(tmp_path):
    model = load_model(write_files(write_model(tmp_path), {"late/part.py": "def value(): return 1"}))
    (tmp_path / "late/part.py").write_text("def value(): return 2")
    assert model.call("late.part:value") == 1


@pytest.fixture
def installed(tmp_path, monkeypatch):
    write_files(
        write_model(tmp_path / "site/acme_chain", 7, "acme_chain").parent,
        {
            "acme_chain/__init__.py": "def package(): return 'acme_chain'\ndef number(): return 3\n",
            "acme-1.dist-info/METADATA": "Name: acme\nVersion: 1\n",
            "acme-1.dist-info/entry_points.txt": "[disco.models]\nchain-v1 = acme_chain:package\n"
            "wrong = acme_chain:number\nuncallable = acme_chain:__name__\n",
        },
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    yield tmp_path / "site/acme_chain"
    sys.modules.pop("acme_chain", None)


def test_loads_by_package_and_by_plugin(installed):
    assert rate("acme_chain") == rate("chain-v1") == 7
    assert load_model("chain-v1").ref.location == "acme_chain"
    assert load_model(installed).ref.location == str(installed)


def test_a_renamed_copy_of_a_package_runs_its_own_code(installed, tmp_path):
    copy = write_files(shutil.copytree(installed, tmp_path / "copy"), {"rates.py": "RATE = 8"})
    assert [rate(copy), rate("acme_chain"), rate(copy)] == [8, 7, 8]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wrong", "name, not 3"),
        ("uncallable", "must be a function"),
        ("chain-v2", 'Did you mean "chain-v1"'),
        ("yaml", "holds no model.yml"),
        ("../nowhere", "There is no model"),
    ],
)
def test_names_what_is_wrong_with_a_plugin_or_package(installed, name, message):
    with pytest.raises(InputError, match=message):
        load_model(name)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"model.yml": SPEC.replace("nodes:", "nodez:")}, 'no module "nodez". Did you mean "nodes"'),
        ({"model.yml": SPEC.replace("Idle", "Idel")}, 'no "Idel". Did you mean "Idle"'),
        ({"model.yml": SPEC.replace("nodes:", "")}, "line 4: .* must name a module"),
        ({"model.yml": SPEC.replace("flow", "a, a")}, "listed twice"),
        ({"model.yml": SPEC.replace("flow", "")}, "simprocs"),
        ({"model.yml": SPEC.replace("[flow]", "{a: {min-delay: 1}}")}, "cyclic: true"),
        ({"model.yml": SPEC + "    distinct-node: [key]"}, 'line 5: .* Did you mean "distinct-nodes"'),
        ({"model.yml": SPEC + "    self-relations: [[flow, flo]]"}, 'no simproc "flo"'),
        ({"model.yml": SPEC + "    self-relations: [[flow, flow]]"}, "earlier simproc to a later"),
        ({"model.yml": SPEC + "    node-data-table: edges"}, "two uses"),
        ({"model.yml": SPEC + "scenario-reader: nodes:read"}, 'no "read"'),
        ({"model.yml": SPEC.replace("nodes:", "queue:"), "queue.py": IDLE}, 'module "queue" of its own'),
        ({"nodes.py": "class Idle: ..."}, "subclass of disco_core.Node"),
        ({"nodes.py": IDLE + "    def __init__(self, size): ..."}, "initialize, not __init__"),
        ({"nodes.py": IDLE.replace("on_events", "on_event")}, "must define on_events"),
        ({"nodes.py": IDLE.replace("simproc, ", "")}, "must define on_events"),
        ({"nodes.py": IDLE.replace("...", "yield 1")}, "yield or async in on_events"),
        ({"nodes.py": IDLE + "    async def finalize(self): ..."}, "yield or async in finalize"),
        ({"nodes.py": IDLE + "    def initialise(self): ..."}, 'Did you mean "initialize"'),
        ({"nodes.py": "import absent_library"}, "No module named 'absent_library'"),
        ({"rates.py": "\nRATE = 1 / 0"}, r'(?s)rates.py", line 2.*ZeroDivisionError'),
        ({"rates.py": "RATE = ("}, r'(?s)rates.py", line 1.*SyntaxError'),
    ],
)
def test_names_what_is_wrong_with_a_model(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load_model(write_files(write_model(tmp_path), files))


def test_the_digest_covers_the_model_and_not_the_project_around_it(tmp_path):
    before = load_model(write_files(write_model(tmp_path), {"data/rates.csv": "1"}))
    around = [
        "README.md",
        ".git/HEAD",
        "env/pyvenv.cfg",
        "env/a.py",
        "home/.disco-home",
        "home/a.db",
        "a.log",
    ]
    write_files(tmp_path, dict.fromkeys(around, "") | {"run.yaml": "scenario: a\nmodel: .".encode("utf-16")})
    write_files(tmp_path, {"bank.yaml": "seed: 2\nmodel: bank.py:bank", "shop.yml": '{model: "a/b.py:shop"}'})
    (tmp_path / "data/loop").symlink_to(tmp_path)
    assert load_model(tmp_path).digest == before.digest
    assert before.files == ["data/rates.csv", "model.yml", "nodes.py", "rates.py"]
    assert load_model(write_files(tmp_path, {"data/rates.csv": "2"})).digest != before.digest
    assert "forecast.yml" in load_model(write_files(tmp_path, {"forecast.yml": "model: linear"})).files


def test_numba_sees_an_edit_to_a_helper_in_another_file(tmp_path):
    helper = "import numba\n@numba.njit(cache=True)\ndef helper(): return {}\n"
    outer = "from rates import helper, numba\n@numba.njit(cache=True)\ndef outer(): return helper()\n"
    write_files(tmp_path, {"model.yml": SPEC, "nodes.py": IDLE + outer, "rates.py": helper.format(1)})
    script = f"""
from pathlib import Path
from disco_core.model.loading import load_model
for value in (1, 2, 1):
    Path("rates.py").write_text({helper!r}.format(value))
    outer = load_model(".").resolve("nodes:outer")
    print(outer(), sum(outer.stats.cache_hits.values()))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.splitlines() == ["1 0", "2 0", "1 1"]


def test_old_numba_caches_are_pruned(tmp_path):
    caches = write_files(tmp_path / "__pycache__/numba", {f"{number}/index": "" for number in range(20)})
    load_model(write_model(tmp_path))
    assert len(list(caches.iterdir())) == 7


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"size": 1, "servce_level": 1}, 'Did you mean "service_level"'),
        ({}, 'needs the param "size"'),
        ({"size": 1, "service_level": "0,95"}, "plain number"),
        ({"size": 1, "country": False}, "quotes"),
    ],
)
def test_params_are_checked_against_initialize(tmp_path, params, message):
    model = idle_model(
        tmp_path, source="    def initialize(self, size, service_level=0.9, country='NL'): ..."
    )
    assert model.check_params({"size": 1, "country": "NO"}) == []
    with pytest.raises(InputError, match=message):
        model.check_params(params)


@pytest.mark.parametrize(
    ("default", "written", "meant"),
    [(0.5, "0.95", 0.95), (0.5, "95.1 %", 0.951), (None, "95%", 0.95), (1, "12", 12), (True, "False", False),
     ("a", "95%", "95%"), ("a", "12", "12"), (None, "0.95", 0.95),
     ("fair-share", "First Come", "first-come")],
)  # fmt: skip
def test_a_respelt_param_has_the_value_that_was_meant(tmp_path, default, written, meant):
    choices = {"x": ["fair-share", "first-come"]} if default == "fair-share" else {}
    model = idle_model(tmp_path, params={"x": default}, choices=choices)
    assert (repr(model.params({"x": written})["x"]), model.check_params({"x": written})) == (repr(meant), [])


def test_a_doubtful_param_is_not_passed_on_in_silence(tmp_path):
    model = idle_model(tmp_path, params={"cap": None, "rule": "fifo"}, choices={"rule": ["fifo", "random"]})
    assert "is the text '0,95'" in model.check_params({"cap": "0,95"})[0]
    with pytest.raises(InputError, match='Did you mean "random"'):
        model.check_params({"rule": "randon"})


def test_with_open_params_a_name_that_the_source_lacks_is_a_warning(tmp_path):
    model = idle_model(tmp_path, source="    def initialize(self, **params): params['speed']")
    assert model.check_params({"speed": 1}) == []
    assert 'Did you mean "speed"' in model.check_params({"sped": 1})[0]


def test_a_setting_among_the_params_is_pointed_out(tmp_path):
    model = idle_model(tmp_path, source="    def initialize(self, **params): self.duration, params['seed']")
    assert model.check_params({"seed": 1}) == []
    assert "top of the file" in model.check_params({"duration": 1})[0]


def test_a_class_may_be_named_by_its_file_and_one_relation_needs_no_outer_list(tmp_path):
    site = {"class": "nodes.py:Idle", "self-relations": ["up", "down"]}
    model = idle_model(tmp_path, ["up", "down"], {"site": site})
    assert model.spec.node_types["site"].self_relations == (("up", "down"),)


def test_declared_params_have_defaults_and_admit_no_others(tmp_path):
    source = "    def initialize(self, **params): ...\ndef check(s, params, *span): return [1 / params['a']]"
    model = idle_model(tmp_path, source=source, params={"a": 1, "b": 2}, check="nodes:check")
    assert model.params({"b": 3}) == {"a": 1, "b": 3}
    assert model.check(None, {}, 1, 0) == ["1.0"]
    with pytest.raises(InputError, match='no param "c"'):
        model.check_params({"c": 1})
    with pytest.raises(ModelError, match=r'nodes\.py", line 6'):
        model.check(None, {"a": 0}, 1, 0)
