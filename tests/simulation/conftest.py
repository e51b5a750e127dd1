import importlib
import sys
import textwrap
import uuid

import pytest


class OwnModules:
    """Modules of the user's, each under a new name."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, source, name=None):
        name = name or f"plant_{uuid.uuid4().hex}"
        (self.folder / f"{name}.py").write_text(textwrap.dedent(source))
        importlib.invalidate_caches()
        return name

    def load(self, source):
        return importlib.import_module(self.write(source))


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return OwnModules(tmp_path)
