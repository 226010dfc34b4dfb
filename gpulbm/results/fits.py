"""The fits of a case's materials, as the dry run, the summary and the checkpoint keep them."""

from typing import Any

import numpy as np

from gpulbm.cases.library import Branches
from gpulbm.cases.plan import Plan
from gpulbm.materials.fitting import fit_material

MOST_POINTS = 40


def fitted_branches(plan: Plan) -> Branches:
    return {
        name: tuple(map(tuple, fit_material(material, plan.problem).branches.tolist()))
        for name, material in plan.materials.items()
    }


def fit_reports(plan: Plan) -> dict[str, dict[str, Any]]:
    reports = {}
    for name, material in plan.materials.items():
        fit = fit_material(material, plan.problem)
        count = len(fit.frequencies)
        shown = np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int)
        reports[name] = {
            "error": fit.error,
            "error_of": fit.measure,
            "frequencies": fit.frequencies[shown].tolist(),
            "absorption": fit.absorption[shown].tolist(),
            "branches": fit.branches.tolist(),
        }
    return reports
