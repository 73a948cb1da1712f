import pytest


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Puts text or bytes in a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("files") / "sample"

    def run(contents):
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return run
