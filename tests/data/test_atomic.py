import errno

import pytest

from cmjax.atomic import replacing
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
