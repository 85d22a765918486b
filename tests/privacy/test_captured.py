"""A password in an object or a variable that travels with a function."""

import pytest

from tests.support.marks import mark, marks_under
from tests.support.packages import run_script

SCRIPT = """
import dataclasses, json, os, sqlalchemy
from disco_core import simulate

@dataclasses.dataclass
class Login:
    password: str

KEY = "key " + os.environ["PRICES_API_KEY"]
GIVEN = open("given").read().split()

def model(login, urls, url, headers):
    parts = KEY, login.password, urls[0], url.password, headers["Authorization"]
    return {"x": sum("".join(parts).encode())}

params = {
    "login": Login(GIVEN[0]),
    "urls": (f"postgresql://me:{GIVEN[1]}@db.invalid/erp",),
    "url": sqlalchemy.URL.create("postgresql", "me", GIVEN[2], "db.invalid"),
    "headers": {"Authorization": f"Bearer {GIVEN[3]}"},
}
results = simulate(model, params=params, replications=1, home="home")
print(json.dumps([results.replications[0].metrics, model(**params)]))
"""
TYPED = """
import contextlib, io, json
from disco_core import simulate
from disco_pipeline.cli import main
{code}
simulate(model, replications=1, backend="inline")
with contextlib.redirect_stderr(io.StringIO()) as said:
    main(["archive", "model", "study.disco"])
main(["archive", "model", "included.disco", "--include", "script.py"])
print(json.dumps(said.getvalue()))
"""


def test_it_reaches_the_model_and_not_the_store(tmp_path):
    (tmp_path / "given").write_text(" ".join(map(mark, ("field", "tuple", "object", "header"))))
    found, expected = run_script(tmp_path, SCRIPT, PRICES_API_KEY=mark("variable"))
    assert found == expected
    assert not marks_under(tmp_path / "home")


@pytest.mark.parametrize(
    "code", ["def model(url='{}'): return {{'x': 1}}", "URL = '{}'\ndef model(): return {{'x': len(URL)}}"]
)
def test_one_that_is_typed_into_the_code_is_archived_only_on_request(tmp_path, code):
    script = TYPED.format(code=code.format("postgresql://me:hunter22@db.invalid/erp"))
    assert "spells out a password" in run_script(tmp_path, script, DISCO_HOME=str(tmp_path / "home"))
    assert [each.name for each in tmp_path.glob("*.disco")] == ["included.disco"]
