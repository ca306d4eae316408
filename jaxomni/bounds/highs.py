"""Linear programs in HiGHS, which is loaded only when one is built."""

from typing import Any

import numpy as np
from scipy import sparse


def highs_model(matrix: Any, cost: np.ndarray, columns: tuple, rows: tuple) -> Any:
    """`columns` and `rows` are their lower and upper sides."""
    import highspy

    lp, matrix = highspy.HighsLp(), sparse.csc_array(matrix)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = cost
    lp.col_lower_, lp.col_upper_ = columns
    lp.row_lower_, lp.row_upper_ = rows
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("presolve", "off")
    model.passModel(lp)
    return model


def solves(model: Any) -> bool:
    """Whether a run ends at an optimum, from the last basis or else from none."""
    model.run()
    if not _is_optimal(model):
        model.clearSolver()
        model.run()
    return _is_optimal(model)


def _is_optimal(model: Any) -> bool:
    status = model.getModelStatus()
    return status == type(status).kOptimal
