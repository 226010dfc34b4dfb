"""Chooses the formulation."""

from gpulbm.errors import InputError
from gpulbm.formulations.contract import Formulation
from gpulbm.formulations.populations.formulation import Populations
from gpulbm.model.slab import Slab


def select_formulation(slab: Slab) -> Formulation:
    formulation = Populations(slab)
    if reason := formulation.refusal():
        raise InputError(reason)
    return formulation
