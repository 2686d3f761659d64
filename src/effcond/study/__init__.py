"""Whole jobs around the entry point, such as sweeps, ensembles and the studies of a scan."""

from effcond.study.ensembles import Ensemble, ensemble
from effcond.study.fiber_section import Fibers, find_fibers
from effcond.study.propagation import Propagation, propagate
from effcond.study.resistors import NetworkFlow, ResistorNetwork, resistor_network
from effcond.study.runner import Failure
from effcond.study.sample_size import Subvolumes, subvolumes
from effcond.study.sensitivity import Sensitivities, sensitivities
from effcond.study.sweeps import Sweep, sweep
from effcond.study.tortuosity_factor import Tortuosity, tortuosity

__all__ = [
    "Ensemble",
    "Failure",
    "Fibers",
    "NetworkFlow",
    "Propagation",
    "ResistorNetwork",
    "Sensitivities",
    "Subvolumes",
    "Sweep",
    "Tortuosity",
    "ensemble",
    "find_fibers",
    "propagate",
    "resistor_network",
    "sensitivities",
    "subvolumes",
    "sweep",
    "tortuosity",
]
