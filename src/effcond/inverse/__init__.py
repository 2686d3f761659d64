"""Work backward from a measured conductivity to a fraction, a conductivity or a resistance."""

from effcond.inverse.estimate import Estimate
from effcond.inverse.problems import conductivity, interface_resistance, volume_fraction

__all__ = ["Estimate", "conductivity", "interface_resistance", "volume_fraction"]
