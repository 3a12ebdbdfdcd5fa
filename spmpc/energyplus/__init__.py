"""A building in EnergyPlus as a plant to control. It needs the extra `energyplus`."""

from spmpc.energyplus.building import Building, small_office
from spmpc.energyplus.plant import BuildingPlant

__all__ = ["Building", "BuildingPlant", "small_office"]
