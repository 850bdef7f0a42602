import pytest

from tts_torch.runtime.errors import Spelling


@pytest.fixture(autouse=True)
def options_as_flags(monkeypatch):
    """Messages name options as the command line does, whichever tests ran before."""
    monkeypatch.setattr(Spelling, "as_flags", True)
