import os
import stat

import pytest

import mpsdsl as mps
from mpsdsl.core.atomic import check_writable, replacing


def write(path, error=None):
    with replacing(path) as file:
        file.write(b"new")
        if error:
            raise error


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(28, "No space left"), mps.MpsError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_earlier_file_and_no_other(tmp_path, error, raised):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(raised):
        write(tmp_path / "a", error)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_as_open_would_leave_them(tmp_path):
    path, link = tmp_path / "a", tmp_path / "link"
    (tmp_path / "plain").touch()
    write(path)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.write_bytes(b"old")
    path.chmod(0o640)
    link.symlink_to(path)
    write(link)
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)


def test_an_unwritable_path_is_found_beforehand(tmp_path):
    check_writable(tmp_path / "fine")
    assert not list(tmp_path.iterdir())
    for path, cause in [
        (tmp_path / "no" / "a", "there is no folder"),
        (tmp_path, "it is a folder"),
    ]:
        with pytest.raises(mps.MpsError, match=f"cannot write .*{path.name}: {cause}"):
            check_writable(path)
