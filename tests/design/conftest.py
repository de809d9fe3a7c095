import warnings

import pytest

from penreg import DataWarning, datasets


@pytest.fixture(autouse=True)
def no_stray_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture
def births():
    return datasets.load("birthwt")
