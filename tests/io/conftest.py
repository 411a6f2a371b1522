import pytest
from click.testing import CliRunner

from markovclt.cli.main import main


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file into the working folder, which is a fresh one, and return its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, content, encoding="utf-8"):
        data = content if isinstance(content, bytes) else content.encode(encoding)
        (tmp_path / name).write_bytes(data)
        return name

    return write


@pytest.fixture
def run(write):
    return lambda *arguments: CliRunner().invoke(main, arguments, catch_exceptions=False)
