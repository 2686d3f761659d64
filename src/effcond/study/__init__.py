"""Many solves at once: sweeps over parameters and ensembles of random cells."""

from effcond.study.ensembles import Ensemble, ensemble
from effcond.study.runner import Failure
from effcond.study.sweeps import Sweep, sweep

__all__ = ["Ensemble", "Failure", "Sweep", "ensemble", "sweep"]
