from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real spectra, which are kept beside the project and never in it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real spectra are not in {folder}")
    return folder
