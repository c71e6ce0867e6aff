"""A discrete-event simulation of a plan, which shows how far real queues stray from the formulas."""

from flexshare.simulation.experiment import DEFAULT_VISITS, ServiceResult, Simulation, simulate
from flexshare.simulation.samples import Estimate

__all__ = ["DEFAULT_VISITS", "Estimate", "ServiceResult", "Simulation", "simulate"]
