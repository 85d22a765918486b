"""A password in an experiment's settings reaches the model, and nothing else."""

import os
import re
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import simulate
from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from disco_core.masking import known_passwords, mask
from disco_core.storage import passwords
from disco_core.storage.passwords import conceal, reveal
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.plan import load_plan
from tests.support.marks import mark, marks_in, marks_under
from tests.support.travelling import write_reader

FORMS = [
    "postgresql://first:{}@db.invalid/erp",
    "redis://:{}@db.invalid:6379/0",
    "mssql://first@server:{}@db.invalid/erp?encrypt=yes",
    "postgresql://db.invalid/erp?user=first&password={}&sslmode=require",
    "https://prices.invalid/today?api_key={}",
    "https://{}@git.invalid/prices.git",
    "host=db.invalid password={} dbname=erp",
    "host=db.invalid password = '{} more' dbname=erp",
    "Server=db.invalid;Uid=first;Pwd={{{};more}};Database=erp",
    "Password={} more;Server=db.invalid",
    "jdbc:sqlserver://db.invalid:1433;user=first;password={}",
    "jdbc:oracle:thin:first/{}@db.invalid:1521/erp",
    "mssql:///?odbc_connect=Server%3Ddb.invalid%3BPWD%3D{}%3BDatabase%3Derp",
]
URL = FORMS[0].format(mark("url"))


def forget_passwords():
    for variable in known_passwords():
        del os.environ[variable]


@pytest.mark.parametrize("form", FORMS)
def test_a_password_is_concealed_and_masked_however_it_is_written(form):
    text = form.format(mark("form"))
    for shown in (mask(text), str(InputError(f"Cannot use {text}")), conceal(text)):
        assert not marks_in(shown.encode()) and "more" not in shown and "invalid" in shown
    assert reveal(conceal(conceal({"sources": [text]}))) == {"sources": [text]}


@pytest.mark.parametrize(
    "text",
    ["postgresql://first@db.invalid/erp", "https://a.invalid:8080/b?c=d", "a=b", "me@a.invalid", "3:47"],
)
def test_other_text_stays_as_it_is(text):
    assert conceal(text) == mask(text) == text


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*string.punctuation, *" aé1", "://", "password=", "pwd=", "https://", "***"]))
)
def test_the_model_gets_back_any_text_as_it_was(pieces):
    text = "".join(pieces)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passwords, "_HASH_ROUNDS", 1)
        assert reveal(conceal(text)) == text
    forget_passwords()
    passwords.slow_hash.cache_clear()


def length(db="", db_password=""):
    return {"length": len(db) + len(db_password)}


def test_another_password_is_another_result(tmp_path):
    for params in ({"db": URL}, {"db": FORMS[0].format("short")}, {"db_password": mark("bare")}):
        results = simulate(length, params=params, home=tmp_path / "home", replications=2)
        assert results.replications[0].metrics["length"] == len(*params.values())
    assert not marks_under(tmp_path / "home")


@pytest.fixture
def experiment(tmp_path):
    (tmp_path / "prices.py").write_text("def prices(db):\n    return {'length': len(db)}\n")
    (tmp_path / "e.yaml").write_text(f"model: prices.py:prices\nparams:\n  db: {URL}\n", "utf-16")
    run_experiment(tmp_path / "e.yaml", home=tmp_path / "home")
    forget_passwords()
    return tmp_path / "e.yaml"


def test_a_stored_plan_finds_its_password_in_the_experiments_file(experiment, tmp_path):
    plan = load_plan(Home(tmp_path / "home"), "e")
    require_passwords(plan.experiment)
    assert reveal(plan.job("base", 0).params) == {"db": URL}


def test_reproducing_says_how_to_give_the_password_again(experiment, disco, tmp_path):
    assert disco("archive", "e", "e.disco")[0] == 0
    assert not marks_under(tmp_path / "e.disco")
    forget_passwords()
    status, said = disco("reproduce", "e.disco")
    assert status == 2 and "db.invalid" in said
    os.environ[re.search(r"DISCO_PASSWORD_\w+", said)[0]] = mark("url")
    assert disco("reproduce", "e.disco")[0] == 0


SAYS = """
from disco_core import Infeasible, Node
from disco_core.findings import WarmupAdvice

class Sayer(Node):
    def initialize(self, db, db_password):
        self.words = [db, Infeasible(f"{db} is full"), Infeasible(f"{db_password} is refused")]
    def on_events(self, simproc, events):
        self.dlogger.count("calls")
    def finalize(self):
        return self.words

def check(scenario, params, duration, warmup):
    return [Infeasible(params["db"]), WarmupAdvice(f"Wait for {params['db_password']}")]

def describe(scenario, params, duration, warmup):
    return {"notes": [f"Read with {params['db_password']}"]}
"""


def test_what_a_model_says_holds_no_password(tmp_path):
    file = write_reader(tmp_path, "[]")
    (tmp_path / "model/nodes.py").write_text(SAYS)
    spec = "simprocs: [flow]\nnode-types: {a: {class: 'nodes:Sayer'}}\n"
    spec += "check: nodes:check\ndescribe: nodes:describe"
    (tmp_path / "model/model.yml").write_text(spec)
    file.write_text(f"{file.read_text()}params:\n  db: {URL}\n  db_password: {mark('bare')}\n")
    said = " ".join(run_experiment(file, home=tmp_path / "home", backend="inline").warnings)
    assert "Wait for ***" in said and "*** is refused" in said and "MARK" not in said
    assert not marks_under(tmp_path / "home")
