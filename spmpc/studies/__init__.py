"""The demos, as users of the library: the thesis, a year of weather, and a winter in EnergyPlus."""
