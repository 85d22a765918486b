from urllib.error import HTTPError

import pytest

from disco_assets import reports
from disco_core.study.home.home import Home
from tests.support.dagster import BIN, fetch
from tests.support.servers import listening
from tests.support.services import free_port


def test_each_link_keeps_its_report_and_nothing_else_is_served(tmp_path):
    home, port = Home(tmp_path), free_port()
    base, report = f"http://127.0.0.1:{port}", home.folder("50% ü") / "report.html"
    report.parent.mkdir(parents=True)
    links = []
    for text in ("first", "second"):
        report.write_text(text)
        links.append(reports.keep(home, "50% ü", report, f"{base}/"))
    folder = links[0].rpartition("/")[0]

    with listening([BIN / "disco", "serve-reports", "--home", tmp_path, "--port", str(port)], port):
        assert list(map(fetch, links)) == [b"first", b"second"]
        for url in (base, f"{folder}/", f"{folder}/../report.html", f"{folder}/{'0' * 32}.html"):
            with pytest.raises(HTTPError, match="404"):
                fetch(url)
