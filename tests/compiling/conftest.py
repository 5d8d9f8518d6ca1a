import tempfile
from pathlib import Path

import pytest

from tests.support.installs import Install


@pytest.fixture
def install():
    with tempfile.TemporaryDirectory() as folder:
        yield Install(Path(folder))
