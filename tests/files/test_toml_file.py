import subprocess
import sys

import pytest

from jaxqueue.files import network_file


def test_a_network_file_in_a_code_page_is_refused_and_not_garbled(tmp_path):
    text = 'version = 1\nmodel = "line"\n[[station]]\nname = "Piła"\nservice = "deterministic:value=1"\n'
    (path := tmp_path / "line.toml").write_bytes(text.encode("cp1250"))
    with pytest.raises(ValueError, match="Line 4 is not UTF-8"):
        network_file.read(path)
    path.write_bytes(text.encode("utf-16"))
    assert network_file.read(path).stations == ("Piła",)


def test_reading_a_network_file_loads_no_pandas():
    code = "import sys, jaxqueue.files.network_file; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
