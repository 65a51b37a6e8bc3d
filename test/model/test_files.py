"""An output file is written whole or not at all."""

import errno

import pytest

from clfcbf_ros import ClfCbfError
from clfcbf_ros.files import replacing


def _write_half(target, error):
    with replacing(target) as scratch:
        scratch.write_text("half")
        raise error


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "disk full"), ClfCbfError)],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_behind(tmp_path, error, raised):
    target = tmp_path / "run.csv"
    target.write_text("old")
    with pytest.raises(raised):
        _write_half(target, error)
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_the_new_file_appears_only_at_the_end_and_a_link_stays_a_link(tmp_path):
    target, link = tmp_path / "run.csv", tmp_path / "latest.csv"
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
        assert not target.exists()
    assert target.read_text() == "new"
    assert link.is_symlink()


@pytest.mark.parametrize("name", [".", "missing/run.csv"])
def test_a_path_that_cannot_be_a_file_is_refused(tmp_path, name):
    with pytest.raises(ClfCbfError, match="cannot write"):
        _write_half(tmp_path / name, AssertionError())
