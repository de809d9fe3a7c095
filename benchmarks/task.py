"""One path to fit, and its passage through files to another process."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

GROUP_SIZE = 5
MCP_GAMMA = 3.0


@dataclass(frozen=True)
class Task:
    """What every contender is given.

    ``y`` has two columns, time and status, for the Cox model, and classes count from 0. The penalty "columns"
    is the group lasso with a group for each column, over several responses. With ``folds``, one label
    a row, the contender cross-validates as well.
    """

    X: Any
    y: np.ndarray
    family: str
    penalty: str
    lam: np.ndarray
    weights: np.ndarray | None = None
    standardize: bool = False
    folds: np.ndarray | None = None

    @property
    def shares(self) -> np.ndarray:
        """The weights, scaled to sum to 1."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def outputs(self) -> int:
        """The number of linear predictors."""
        if self.family == "mgaussian":
            return self.y.shape[1]
        return int(self.y.max()) + 1 if self.family == "multinomial" else 1

    def scales(self) -> np.ndarray:
        """Return the factors that take slopes to the scale on which they are penalized."""
        if not self.standardize:
            return np.ones(self.X.shape[1])
        w, X = self.shares, self.X
        squares = w @ X.power(2) if sparse.issparse(X) else np.einsum("i,ij,ij->j", w, X, X)
        spread = np.sqrt(squares - (w @ X) ** 2)
        return np.where(spread > 0, spread, 1.0)

    def save(self, folder: Path) -> None:
        """Write raw column-major doubles, which both R and NumPy read, and a description."""
        X = self.X
        arrays = {"data": X.data, "indices": X.indices, "indptr": X.indptr} if sparse.issparse(X) else {"X": X}
        arrays |= {"y": self.y, "lam": self.lam, "weights": self.weights, "folds": self.folds}
        for name, array in arrays.items():
            if array is not None:
                np.asarray(array, dtype=float).ravel(order="F").tofile(folder / name)
        fields = {"n": X.shape[0], "p": X.shape[1], "family": self.family, "penalty": self.penalty}
        fields |= {"standardize": self.standardize, "order": "F" if sparse.issparse(X) or np.isfortran(X) else "C"}
        (folder / "task.json").write_text(json.dumps(fields))
        (folder / "task.dcf").write_text("".join(f"{name}: {value}\n" for name, value in fields.items()))

    @classmethod
    def load(cls, folder: Path) -> "Task":
        """Read what `save` wrote."""

        def read(name: str) -> Any:
            return np.fromfile(folder / name) if (folder / name).exists() else None

        fields = json.loads((folder / "task.json").read_text())
        n, p, order = fields.pop("n"), fields.pop("p"), fields.pop("order")
        if (folder / "X").exists():
            X = np.asarray(read("X").reshape((n, p), order="F"), order=order)
        else:
            X = sparse.csc_matrix((read("data"), read("indices").astype("i4"), read("indptr").astype("i4")), (n, p))
        y = read("y").reshape((n, -1), order="F").squeeze()
        return cls(X, y, lam=read("lam"), weights=read("weights"), folds=read("folds"), **fields)
