"""Paths as people write them."""

from pathlib import Path

import pytest

import cmjax
from cmjax.paths import local_path
from tests.promises.saved import ROOT

RUN = ROOT / "format-1/bernoulli-factorized/run"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "home"


@pytest.mark.parametrize("url", ["gs://bucket/run", "s3://b", "HTTPS://example.invalid/t.csv"])
@pytest.mark.parametrize("kind", [str, Path])
def test_a_url_is_refused_as_it_was_written(url, kind):
    with pytest.raises(cmjax.CmjaxError, match=f"^{url} is a URL"):
        local_path(kind(url))


@pytest.mark.parametrize("name", ["C:/runs", r"C:\runs", "tfds:mnist/3.0.1", "~$a.xlsx", "a/gs:/b"])
def test_an_ordinary_name_stays(name):
    assert local_path(name) == Path(name)


def test_a_tilde_is_the_home_folder(cli, home):
    run = cmjax.load(RUN)
    cmjax.save("~/run", run)
    assert cmjax.load_schema("~/run") == cmjax.load(Path("~/run")).schema == run.schema
    cli("compile", "~/run", "--out=~/circuit", "--points", 4)
    assert list(home.parent.iterdir()) == [home]
    assert sorted(path.name for path in home.iterdir()) == ["circuit", "run"]


def test_nothing_is_written_for_a_url(cli, tmp_path):
    url = "gs://bucket/out"
    for call in (
        lambda: cmjax.save(url, cmjax.load(RUN)),
        lambda: cmjax.load(url),
        lambda: cmjax.load_schema(url),
        lambda: cmjax.train([[0, 1]], out=url),
    ):
        with pytest.raises(cmjax.CmjaxError, match="is a URL"):
            call()
    for command in (
        ("train", "digits", "--out", url),
        ("compile", RUN, "--out", url),
        ("evaluate", RUN, "digits", "--plot", url),
        ("sample", RUN, "--rows", 1, "--out", url),
        ("score", RUN, url),
        ("info", url),
    ):
        assert f"{url} is a URL" in cli(*command, status=1).err
    assert not list(tmp_path.iterdir())
