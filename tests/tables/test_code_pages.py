import pytest

from disco_core.scenario import Column, Source
from disco_core.tables.conventions import Conventions


def read(folder, names, saved_as, stated=None):
    (folder / "t.csv").write_bytes("\n".join(["name,n", *(f"{name},1" for name in names)]).encode(saved_as))
    source = Source(folder, conventions=Conventions.checked(encoding=stated))
    return source.read("t", [Column("name")], others=True)["name"].tolist(), source


FOREIGN = [
    ("cp1250", "Plzeň Třebíč"), ("cp1250", "Łódź Gdańsk"), ("cp1250", "Győr"), ("cp1250", "Čakovec Poreč"),
    ("cp1250", "Braşov Bacău"), ("cp1250", "Přerov"), ("cp1251", "ЦС-1 РЦ-2"), ("cp1251", "Москва"),
    ("cp1253", "Αθήνα"), ("cp1254", "İzmir"), ("cp1257", "Šiauliai"), ("mac-roman", "Zürich Köln"),
    ("mac-roman", "Malmö"), ("mac-roman", "Almería"), ("cp850", "München"), ("shift-jis", "津 形"),
    ("shift-jis", "東京 大阪"), ("shift-jis", "山"), ("euc-kr", "서울 부산"), ("gbk", "上海 深圳"),
    ("koi8-r", "Москва Омск"), ("cp866", "Москва Омск"), ("cp1255", "חיפה ירושלים"),
    ("cp1256", "القاهرة دبي"), ("big5", "台北 高雄"),
]  # fmt: skip


@pytest.mark.parametrize(("page", "names"), FOREIGN)
def test_another_code_page_is_refused_with_its_name_and_read_once_stated(tmp_path, page, names):
    [problem] = read(tmp_path, names.split(), page)[1].problems
    assert f" in {page} " in problem and '"encoding: ' in problem
    found, source = read(tmp_path, names.split(), page, stated=page)
    assert (found, source.problems, source.closing_warnings()) == (names.split(), [], [])


@pytest.mark.parametrize(
    "name",
    ["Köln", "Größe", "São Paulo", "Conceição", "España", "Besançon", "Genève", "Orléans", "Tromsø",
     "København", "Hyvinkää", "Škoda", "Þórshöfn", "Forlì", "Joe’s", "€ 12", "20 °C", "m³", "Ø12",
     "Paris–Lyon", "nº 5", "cœur", "«Été»", "Prêt à porter", "Medellín", "Juárez"],
)  # fmt: skip
def test_western_text_needs_no_statement(tmp_path, name):
    found, source = read(tmp_path, [name], "cp1252")
    assert (found, source.problems, source.closing_warnings()) == ([name], [], [])


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Dębica"), ("cp1254", "Aydın"), ("cp1251", "А-1")])
def test_text_that_is_plausible_in_two_code_pages_draws_a_warning(tmp_path, page, name):
    [warning] = read(tmp_path, [name], page)[1].closing_warnings()
    assert f'"{name[:1]}' in warning and f'"encoding: {page}"' in warning


def test_a_stated_code_page_yields_to_unicode_and_must_fit(tmp_path):
    assert read(tmp_path, ["Plzeň"], "utf-8", stated="cp1250")[0] == ["Plzeň"]
    assert "line 2: this is not text in ascii" in read(tmp_path, ["Köln"], "cp1252", "ascii")[1].problems[0]
