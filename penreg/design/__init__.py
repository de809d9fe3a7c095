"""Formulas, frames and arrays go in, and checked arrays with their names come out.

    parser ─► scope ─► coding ─► structure ─► materializer ─► Design
    (terms)  (values)  (levels)  (ModelSpec)      (X)         with response, extras and rows

`formulas` and `arrays` learn a layout from the training data, and an `Encoder` applies it to any other.
`formulas` is imported when it is first needed, since formulaic would add a tenth to the time that penreg takes to load.
"""

from penreg.design.arrays import from_arrays
from penreg.design.context import caller_context
from penreg.design.design import Design
from penreg.design.encoder import Encoder, NewRows
from penreg.design.frames.values import is_dask
from penreg.design.response import Response

__all__ = ["Design", "Encoder", "NewRows", "Response", "caller_context", "from_arrays", "is_dask"]
