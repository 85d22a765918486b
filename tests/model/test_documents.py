from typing import Any

import pytest

from disco_core.errors import InputError
from disco_core.model.documents import Document, read_document


class Inner(Document):
    min_delay: float = 0


class Sample(Document):
    name: str = ""
    warm_up: int = 0
    inner: dict[str, Inner] | None = None
    params: dict[str, Any] | None = None


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_document(tmp_path / "a.yaml", Sample)

    return read


TEXT = "name: Zürich\nwarm-up: 3\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\t# why\r\n"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace(" ", "\t"),
        TEXT.replace("ü", "u\u0308"),
        TEXT.replace("warm-up", "warm_up"),
        f"---\n{TEXT}---\n",
        f"```yaml\n{TEXT}```\n",
    ],
)
def test_reads_what_editors_save(read, content):
    assert read(content) == Sample(name="Zürich", warm_up=3)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1e3", 1000.0),
        ("010", "010"),
        ("12:30", "12:30"),
        ("2025-01-02", "2025-01-02"),
        ("no", False),
        ("'no'", "no"),
        ("1_000", 1000),
        ("-.5", -0.5),
        ("~", None),
        (".inf", float("inf")),
        ("!!str 1", "1"),
    ],
)
def test_untyped_values_avoid_the_traps_of_yaml(read, written, value):
    found = read(f"params: {{x: {written}}}").params["x"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("written", ["007", "no", "1.10", "1e3"])
def test_keys_and_text_fields_are_kept_as_typed(read, written):
    sample = read(f"name: {written}\nparams:\n  {written}: 1")
    assert (sample.name, sample.params) == (written, {written: 1})


def test_merged_keys_yield_to_own_keys(read):
    params = read("params:\n  a: &a {x: 1, y: 2}\n  b: {y: 3, <<: *a}").params
    assert params["b"] == {"x": 1, "y": 3}


def test_reports_every_problem_with_its_line(read):
    with pytest.raises(InputError) as error:
        read("warm-up: soon\ninner:\n  a:\n    min-dealy: 1\nmin-delay: 2\n")
    assert [problem.split("a.yaml, ")[1] for problem in error.value.problems] == [
        'line 1: warm-up is "soon"; it must be a valid integer.',
        'line 4: "inner.a.min-dealy" is not a known key. Did you mean "min-delay"?',
        'line 5: "min-delay" is not a known key. Check its indentation.',
    ]


BOMB = "params:\n  a0: &a0 [1]\n" + "".join(
    f"  a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name: a\nname: b", "line 2: .* already given on line 1"),
        ("params:\n\tx: 1", "line 2: .* spaces, not tabs"),
        ("", "one YAML mapping"),
        ("name: a\n---\nname: b", "one YAML mapping"),
        ("name: !!python/name:os.system", "tag"),
        ("warm-up: yes", "warm-up"),
        ("params: &a {x: *a}", "nested"),
        pytest.param("name: " + "[" * 5000, "nested", id="deep"),
        pytest.param(BOMB, "aliases", id="bomb"),
        pytest.param("#" * 2_000_000, "limit", id="large"),
        ("name: é".encode() + b" \xe9", "line 1: this is not text in utf-8"),
    ],
)  # fmt: skip
def test_refuses_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
