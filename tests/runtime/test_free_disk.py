import shutil
from types import SimpleNamespace

import pytest

from tts_torch import TtsError
from tts_torch.runtime.resources import check_free_disk


def test_needs_on_one_disk_add_up(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3 << 20))
    needs = [(tmp_path / "scratch", 2 << 20), (tmp_path / "model", 2 << 20)]
    check_free_disk(needs[:1])
    with pytest.raises(TtsError, match="3 MB is free on this disk, and training needs about 4 MB"):
        check_free_disk(needs)
