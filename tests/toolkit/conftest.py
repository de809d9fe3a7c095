import json
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="package")
def data():
    """Simulated by answers.R. `twin` is aliased with x, z has gaps, and one weight is 0."""
    return pd.read_csv(HERE / "data.csv")


@pytest.fixture(scope="package")
def answers():
    """From R 4.2.2, with survival 3.5-3, car 3.1-1 and sandwich 3.0-2."""
    return json.loads((HERE / "answers.json").read_text())
