import pytest

from jaxqueue.logs import read


@pytest.fixture
def log_of(tmp_path):
    def log_of(rows, saved_as="utf-8", newline="\n", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(newline.join(rows).encode(saved_as))
        return read(path, **options)

    return log_of
