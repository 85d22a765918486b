import base64
import http.server
import io
import json
import os
import shutil
import tarfile
import threading

import pytest
import requests

from disco_core.errors import InputError, StorageError
from disco_core.experiment import run_experiment
from disco_core.model.bundles.archive import pack_bundle, unpack_bundle
from disco_core.model.bundles.registry import Registry
from disco_core.model.contents import model_files, snapshot
from disco_core.model.loading import load_model
from disco_core.storage import keys
from disco_core.study.home.home import Home
from tests.support.bundles import push
from tests.support.projects import write_project
from tests.support.servers import listening
from tests.support.services import free_port, require


def packed(folder):
    return pack_bundle(folder, model_files(folder))


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    write_project(tmp_path)
    return tmp_path / "model"


def archive(*members, version="1"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", pax_headers={"DISCO.bundle": version}) as tar:
        for name, kind in members:
            member = tarfile.TarInfo(name)
            member.type, member.linkname = kind, "../outside"
            tar.addfile(member)
    return buffer.getvalue()


def digests(path, home):
    return [each.digest for each in run_experiment(path, home=home, backend="inline").replications]


def test_same_files_give_the_same_bytes_wherever_and_whenever_packed(model, tmp_path):
    copy = shutil.copytree(model, tmp_path / "elsewhere")
    os.utime(copy / "nodes.py", (1, 1))
    (copy / "nodes.py").chmod(0o700)
    (copy / ".env").write_text("TOKEN=1")
    assert packed(copy) == packed(model)
    assert packed(model)[0] == load_model(model).digest


def test_experiment_that_names_a_digest_runs_without_the_folder(model, tmp_path, capsys):
    expected = digests(tmp_path / "line.yaml", tmp_path / "other")
    path = write_project(tmp_path, model=push(capsys, model, "--home", tmp_path / "home"))
    shutil.rmtree(model)
    assert digests(path, tmp_path / "home") == expected


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("team/model:latest", "never by a tag"),
        ("oci://127.0.0.1/team/model:v1", "never by a tag"),
        ("sha256:abc", "64 hex digits"),
        ("sha256:" + "0" * 64, "has no bundle.*disco bundle push"),
    ],
)
def test_reference_must_be_the_digest_of_a_stored_bundle(tmp_path, reference, message):
    with pytest.raises(InputError, match=message):
        run_experiment(write_project(tmp_path, model=reference), home=tmp_path / "home")


def test_changed_bundle_is_refused_even_after_a_good_run(model, tmp_path, capsys):
    home = Home(tmp_path / "home")
    path = write_project(tmp_path, model=(reference := push(capsys, model, "--home", home.path)))
    digests(path, home)
    (model / "nodes.py").write_text("raise SystemExit")
    home.blobs.put(keys.bundle(reference.removeprefix("sha256:")), packed(model)[1])
    with pytest.raises(InputError, match="refused: its files do not match its digest"):
        digests(path, home)


def test_bundle_with_any_byte_changed_or_cut_off_is_refused_or_unpacks_to_the_same_files(model):
    digest, data = packed(model)
    refused = 0
    for at in range(0, len(data), 7):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            try:
                assert packed(unpack_bundle(digest, damaged))[0] == digest
            except InputError:
                refused += 1
    assert refused > len(data) / 7


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, tarfile.REGTYPE) for name in ("../outside", "a/../../outside", "{tmp_path}/outside")),
        *(("link", kind) for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE)),
    ],
)
def test_path_that_escapes_and_anything_but_a_file_is_refused(tmp_path, name, kind):
    data = archive((name.format(tmp_path=tmp_path), kind))
    with pytest.raises(InputError, match=r"does not stay inside its folder|not a plain file"):
        unpack_bundle("0" * 64, data)
    assert not list(tmp_path.rglob("outside")) and not (tmp_path / "cache").exists()


def test_bundle_of_a_later_release_is_refused():
    with pytest.raises(StorageError, match="format version 2"):
        unpack_bundle("0" * 64, archive(("a", tarfile.REGTYPE), version="2"))


def test_edit_in_the_cache_is_undone(model):
    digest, data = packed(model)
    (unpack_bundle(digest, data) / "nodes.py").write_text("edited")
    assert snapshot(unpack_bundle(digest, data)).digest == digest


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    require(shutil.which("docker-registry"), "docker-registry")
    folder, port = tmp_path_factory.mktemp("registry"), free_port()
    storage = {"filesystem": {"rootdirectory": str(folder)}}
    config = {
        "version": "0.1",
        "storage": storage,
        "http": {"addr": f"127.0.0.1:{port}", "relativeurls": True},
    }
    (folder / "config.yml").write_text(json.dumps(config))
    with listening(["docker-registry", "serve", str(folder / "config.yml")], port):
        yield f"http://127.0.0.1:{port}"


def test_bundle_round_trips_through_a_registry(model, tmp_path, registry, capsys, monkeypatch):
    expected = digests(tmp_path / "line.yaml", tmp_path / "other")
    monkeypatch.setenv("DISCO_BUNDLES__REGISTRY", f"{registry}/team/models")
    assert push(capsys, model) == push(capsys, model) == f"sha256:{load_model(model).digest}"
    path = write_project(tmp_path, model=push(capsys, model))
    shutil.rmtree(model)
    assert digests(path, tmp_path / "home") == expected


def test_bundle_takes_no_tag_that_oci_reserves_for_referrers(model, registry):
    digest, data = packed(model)
    Registry(f"{registry}/tagged").push(digest, data)
    assert requests.get(f"{registry}/v2/tagged/tags/list").json()["tags"] == [f"bundle-{digest}"]


def test_refusal_is_given_in_the_registrys_words(registry):
    with pytest.raises(StorageError, match="404: blob unknown to registry"):
        Registry(f"{registry}/tagged")._request("GET", "blobs/sha256:" + "0" * 64)


def test_moved_tag_cannot_change_what_runs(model, tmp_path, registry, monkeypatch):
    monkeypatch.setenv("DISCO_BUNDLES__REGISTRY", f"{registry}/moved")
    path = write_project(tmp_path, model="sha256:" + "1" * 64)
    with pytest.raises(InputError, match=r"registry .* has no bundle"):
        digests(path, tmp_path / "home")
    Registry(f"{registry}/moved").push("1" * 64, packed(model)[1])
    with pytest.raises(InputError, match="do not match its digest"):
        digests(path, tmp_path / "home")
    assert Home(tmp_path / "home").blobs.list("bundles") == []


@pytest.fixture(params=["Basic", "Bearer"])
def guarded_registry(request, registry):
    """The registry behind a login, which it takes directly or in exchange for a token."""
    login = "Basic " + base64.b64encode(b"me:hunter2").decode()

    class Guard(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body, given = (
                self.rfile.read(int(self.headers["Content-Length"] or 0)),
                self.headers["Authorization"],
            )
            status, content = 401, b""
            headers = {
                "WWW-Authenticate": f'{request.param} realm="{url}/token",scope="repository:a:pull,push"'
            }
            if self.path.startswith("/token?scope=") and given == login:
                status, content = 200, b'{"token": "granted"}'
            elif given == {"Basic": login, "Bearer": "Bearer granted"}[request.param]:
                reply = requests.request(self.command, registry + self.path, data=body, headers=self.headers)
                status, content, headers = reply.status_code, reply.content, reply.headers
            self.send_response_only(status)
            for name in {"WWW-Authenticate", "Location"} & {*map(str, headers)}:
                self.send_header(name, headers[name])
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = relay

    with http.server.HTTPServer(("127.0.0.1", 0), Guard) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"{url}/guarded"
        server.shutdown()


@pytest.mark.parametrize(
    ("upload", "is_sent"),
    [
        ("https://registry.invalid/up", True),
        ("https://REGISTRY.invalid:443/up", True),
        ("http://registry.invalid/up", False),
        ("http://registry.invalid:443/up", False),
        ("https://registry.invalid:8443/up", False),
        ("https://other.invalid/up", False),
    ],
)
def test_the_login_goes_to_the_same_scheme_host_and_port_only(upload, is_sent, tmp_path, monkeypatch):
    logins = set()

    def answer(adapter, request, **options):
        response = requests.Response()
        response.url, response.raw, response.status_code = request.url, io.BytesIO(), 202
        response.headers.update({"Location": upload, "WWW-Authenticate": "Basic"})
        if "/up?" in request.url:
            logins.add(request.headers.get("Authorization"))
        elif "Authorization" not in request.headers:
            response.status_code = 401
        return response

    (tmp_path / "netrc").write_text("machine other.invalid login someone password else")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("DISCO_BUNDLES__USERNAME", "me")
    monkeypatch.setenv("DISCO_BUNDLES__PASSWORD", "hunter2")
    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", answer)
    Registry("registry.invalid/models").push("1" * 64, b"data")
    assert logins == {"Basic " + base64.b64encode(b"me:hunter2").decode() if is_sent else None}


def test_registry_login_is_used_and_never_shown(model, guarded_registry, tmp_path, monkeypatch):
    digest, data = packed(model)
    (tmp_path / "netrc").write_text("default login someone password else")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("DISCO_BUNDLES__USERNAME", "me")
    monkeypatch.setenv("DISCO_BUNDLES__PASSWORD", "hunter2")
    Registry(guarded_registry).push(digest, data)
    assert Registry(guarded_registry).pull(digest) == data
    monkeypatch.setenv("DISCO_BUNDLES__PASSWORD", "hunter3")
    with pytest.raises(StorageError, match=r"401.*DISCO_BUNDLES__PASSWORD") as caught:
        Registry(guarded_registry).pull(digest)
    assert "hunter" not in str(caught.value)
