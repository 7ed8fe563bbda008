import errno
import os
from itertools import count

import pytest

from cmjax.atomic import keeping_results, replacing, reserve, together, written_at
from cmjax.errors import CmjaxError


def test_the_new_content_appears_at_the_end_with_the_old_permissions(save):
    path = save("old")
    path.chmod(0o640)
    with replacing(path) as draft:
        draft.write_text("new")
        assert (path.read_text(), draft.suffix) == ("old", ".csv")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), CmjaxError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(save, fault, raised):
    path = save("old")

    def write_half():
        with replacing(path) as draft:
            draft.write_text("ne")
            raise fault

    with pytest.raises(raised):
        write_half()
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_a_link_keeps_pointing_at_its_file(save, tmp_path):
    path, link = save("old"), tmp_path / "link.csv"
    link.symlink_to(path)
    with replacing(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert path.read_text() == "new"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def write_all(paths):
    with together():
        for path in paths:
            with replacing(path) as draft:
                draft.write_text("new")


@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt])
def test_files_are_replaced_together_whichever_move_fails(tmp_path, monkeypatch, fault):
    before, rename = {"a": "old", "c": "old", "notes": "theirs"}, os.replace
    for name, text in before.items():
        (tmp_path / name).write_text(text)

    def failing(*paths):
        assert not {"old", "new"} <= {contents(tmp_path).get(name) for name in "abc"}
        if next(moves) == failing_move:
            raise fault
        rename(*paths)

    monkeypatch.setattr(os, "replace", failing)
    for failing_move in range(5):  # noqa: B007
        moves = count()
        with pytest.raises((CmjaxError, KeyboardInterrupt)):
            write_all([tmp_path / name for name in "abc"])
        assert contents(tmp_path) == before
    write_all([tmp_path / name for name in "abc"])
    assert contents(tmp_path) == {**dict.fromkeys("abc", "new"), "notes": "theirs"}


@pytest.mark.parametrize("newcomer", ["file", "folder"])
def test_what_appears_during_the_work_stays_and_so_does_the_result(tmp_path, newcomer):
    tables, report = [tmp_path / "a", tmp_path / "b"], tmp_path / "report"

    def command():
        with keeping_results():
            for path in (*tables, report):
                reserve(path, may_replace=False)
            tables[1].write_text("theirs") if newcomer == "file" else tables[1].mkdir()
            write_all(tables)
            write_all([report])
            assert contents(written_at(tmp_path)) == {"a": "new", "b": "new"}

    with pytest.raises(CmjaxError, match=r"b appeared .* The result is in .*cmjax-"):
        command()
    assert contents(tmp_path) == {
        "report": "new",
        **({"b": "theirs"} if newcomer == "file" else {}),
    }


def test_a_command_spares_a_newcomer_unless_it_may_overwrite(save, tmp_path, monkeypatch, cli):
    from cmjax.tables import description

    def slow_work(*_):
        out.write_text("theirs")
        return "ours"

    monkeypatch.setattr(description, "describe_table", slow_work)
    command = "describe", save("a,b\n1,2\n"), "--out", (out := tmp_path / "a.toml")
    said = cli(*command, status=1).err
    (kept,) = tmp_path.glob("cmjax-*/a.toml")
    assert (out.read_text(), kept.read_text()) == ("theirs", "ours")
    assert f"Wrote {kept}." in said
    out.unlink()
    cli(*command, "--overwrite")
    assert out.read_text() == "ours"
