"""A made-up enterprise's authentication logs. docs/simulation.md tells its story."""

from pmfspark.simulate.files import write
from pmfspark.simulate.planting import KINDS, plant
from pmfspark.simulate.simulation import SCENARIOS, SIZES, Simulation, simulate

__all__ = ["KINDS", "SCENARIOS", "SIZES", "Simulation", "plant", "simulate", "write"]
