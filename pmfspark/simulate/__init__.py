"""A made-up enterprise's authentication logs. docs/simulation.md tells its story."""

from pmfspark.simulate.files import write
from pmfspark.simulate.messy_planting import MESSY_KINDS, plant_messy
from pmfspark.simulate.planting import KINDS, plant
from pmfspark.simulate.simulation import SCENARIOS, SIZES, Simulation, simulate

__all__ = ["KINDS", "MESSY_KINDS", "SCENARIOS", "SIZES", "Simulation", "plant", "plant_messy", "simulate", "write"]
