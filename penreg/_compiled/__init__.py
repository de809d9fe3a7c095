"""The compiled parts that `_cd` is built from: columns, losses, penalties, quadratic models and Cholesky."""
