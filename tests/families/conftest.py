import json
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="package")
def data():
    """Simulated by answers.R. b and y2 have gaps."""
    return pd.read_csv(HERE / "data.csv")


@pytest.fixture(scope="package")
def answers():
    """From R 4.2.2, with MASS 7.3 and glmnet 4.1-6."""
    return json.loads((HERE / "answers.json").read_text())
