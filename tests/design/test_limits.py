import os
import subprocess
import sys

import pytest
from design.designs import design

UNDER_A_CAP = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import numpy as np, pandas as pd
from penreg.design.formulas import from_formula
from penreg.families.domain import Domain

wide = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 501))).rename(columns={0: "y"})
tall = pd.DataFrame({"y": np.arange(1e6), "id": np.arange(10**6), "a": np.arange(10**6) % 20})
crossed = ":".join(f"factor(`{j}` > 0)" for j in range(1, 41))
for right, data in [
    (".^3", wide), (".*.*.", wide), (crossed, wide), ("poly(`1`, 1e9, raw=TRUE)", wide), ("bs(`1`, df=1e9)", wide),
    ("factor(id)", tall), ("C(a, contr.sum) * C(id %% 23, contr.sum)", tall),
    ("factor(a):factor(id %% 23)", tall),  # its codes fit
]:
    try:
        from_formula(f"y ~ {right}", data, Domain(), "gaussian")
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="AddressSanitizer reserves terabytes")
def test_large_designs_are_refused_with_their_size_under_a_cap_of_2_gb():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True, env=environment)
    messages = run.stdout.splitlines()
    assert len(messages) == 7, run.stderr
    assert all("too large" in message and " GB" in message for message in messages)
    assert "20,833,750 columns" in messages[0]  # 500 + C(500, 2) + C(500, 3)
    assert "1,000,000 rows and 999,999 columns" in messages[5]


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("abs(", ")"), ("abs(0 + ", ")")])
def test_nesting(before, after, births):
    assert design(f"bwt ~ {before * 100}age{after * 100}", births).sample.X[0, 0] == 19
    for depth in (101, 10_000):
        with pytest.raises(ValueError, match="nested over 100 deep"):
            design(f"bwt ~ {before * depth}age{after * depth}", births)


@pytest.mark.parametrize(
    "right", ["-" * 5000 + "age", "age" + "^2" * 5000, "age" + ":age" * 5000, "age" + "[0]" * 5000]
)
def test_long_chains_count_as_nesting(right, births):
    with pytest.raises(ValueError, match="nested over 100 deep"):
        design(f"bwt ~ {right}", births)
