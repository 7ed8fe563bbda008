import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from cmjax.data import load_dataset
from cmjax.data.sources import catalog
from cmjax.errors import CmjaxError

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")

CONTENT = b"0,1\n1,1\n1,0\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server that publishes a data set named toy."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.body = [], 200, CONTENT
        server.address = f"http://127.0.0.1:{server.server_port}"
        checksums = {"train": hashlib.sha256(CONTENT).hexdigest()}
        toy = catalog.Published(server.address, {"train": "toy.train.data"}, checksums)
        monkeypatch.setitem(catalog.CATALOG, "toy", toy)
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / name)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CMJAX_MIRROR", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def rows_of_toy():
    data = load_dataset("toy")
    return sorted(data.train.tolist() + data.valid.tolist())


def test_a_set_is_downloaded_once(server, capsys):
    assert rows_of_toy() == rows_of_toy() == [[0, 1], [1, 0], [1, 1]]
    assert server.requests == ["/toy.train.data"]
    assert capsys.readouterr() == ("", "")


def test_a_mirror_has_a_folder_per_name(server, monkeypatch):
    monkeypatch.setenv("CMJAX_MIRROR", f"{server.address}/mirror")
    rows_of_toy()
    assert server.requests == ["/mirror/toy/toy.train.data"]


@pytest.mark.parametrize(
    ("status", "body"), [(200, CONTENT[:4]), (200, CONTENT.replace(b"0", b"1")), (404, CONTENT)]
)
def test_a_failed_download_leaves_nothing(server, tmp_path, status, body):
    server.status, server.body = status, body
    with pytest.raises(CmjaxError, match=r"Could not download.*--data-dir"):
        load_dataset("toy")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.status, server.body = 200, CONTENT
    assert len(rows_of_toy()) == 3


def test_a_damaged_cache_is_fetched_again(server, tmp_path):
    rows_of_toy()
    (tmp_path / "cmjax" / "toy" / "toy.train.data").write_bytes(b"0,0\n")
    assert rows_of_toy() == [[0, 1], [1, 0], [1, 1]]
