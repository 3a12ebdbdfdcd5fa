"""The demo in EnergyPlus: a log, its models, and a winter beside the baselines."""
