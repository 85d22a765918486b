import pytest

from disco_core.model.loading import load_model
from disco_core.scenario import Column, Source
from disco_core.study.plan.file import load_experiment
from disco_core.tables.conventions import Conventions
from tests.support.models import idle_model

WESTERN = [
    "Köln", "Größe", "São Paulo", "Conceição", "España", "Besançon", "Genève", "Tromsø", "Søndergård", "Møen",
    "Hyvinkää", "Škoda", "Þórshöfn", "Forlì", "Joe’s", "€ 12", "20 °C", "m³", "Ø12", "Paris–Lyon", "nº 5",
    "cœur", "«Été»", "Medellín", "Fußöl", "Café",
]  # fmt: skip
FOREIGN = [
    ("cp1250", "Łódź Gdańsk"), ("cp1251", "Москва"), ("cp1253", "Αθήνα"), ("cp1254", "İzmir"),
    ("mac-roman", "Zürich Köln"), ("cp850", "München"), ("shift-jis", "東京 大阪"), ("euc-kr", "서울 부산"),
    ("gbk", "上海 深圳"), ("koi8-r", "Москва Омск"), ("cp1255", "חיפה ירושלים"), ("big5", "台北 高雄"),
]  # fmt: skip


def read(folder, names, saved_as, stated=None):
    (folder / "t.csv").write_bytes("\n".join(["n,name", *(f"1,{name}" for name in names)]).encode(saved_as))
    source = Source(folder, conventions=Conventions.checked(encoding=stated))
    return source.read("t", [Column("name")], others=True)["name"].tolist(), source


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_in_silence(tmp_path, encoding):
    for name in ["plain", *WESTERN, *(names for _, names in FOREIGN)]:
        found, source = read(tmp_path, [name], encoding)
        assert (found, source.problems, source.closing_warnings()) == ([name], [], [])


def test_western_text_is_read_and_its_encoding_is_named(tmp_path):
    for name in WESTERN:
        found, source = read(tmp_path, [name], "cp1252")
        [notice] = source.closing_warnings()
        assert (found, source.problems) == ([name], [])
        assert f'read as Windows-1252 (Western European), which gives "{name}"' in notice


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_file_decides(tmp_path, encoding):
    assert read(tmp_path, ["plain"] * 50_000 + ["Köln"], encoding)[0][-1] == "Köln"


@pytest.mark.parametrize(("page", "names"), [*FOREIGN, ("cp1252", "Köln")])
def test_a_stated_code_page_is_taken_in_silence(tmp_path, page, names):
    found, source = read(tmp_path, names.split(), page, stated=page)
    assert (found, source.problems, source.closing_warnings()) == (names.split(), [], [])


def test_a_stated_code_page_yields_to_unicode_and_must_fit(tmp_path):
    assert read(tmp_path, ["Plzeň"], "utf-8", stated="cp1250")[0] == ["Plzeň"]
    assert "line 2: this is not text in ascii" in read(tmp_path, ["Köln"], "cp1252", "ascii")[1].problems[0]


def test_an_experiment_and_a_model_that_are_not_unicode_say_so(tmp_path):
    spec = idle_model(tmp_path).folder / "model.yml"
    spec.write_bytes(spec.read_bytes() + "\n# Größe".encode("cp1252"))
    (tmp_path / "e.yaml").write_bytes("model: m\nscenario: Größe\nduration: 9".encode("cp1252"))
    notices = [*load_model(spec.parent).check_params({}), *load_experiment(tmp_path / "e.yaml").remarks]
    assert [notice.count("Windows-1252") for notice in notices] == [1, 1]
