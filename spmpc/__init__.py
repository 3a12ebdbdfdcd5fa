"""Stochastic MPC of periodic linear systems, with a bound on the time-average violation.

Plots are in `spmpc.plots`, which alone loads matplotlib. Measured series are in `spmpc.data`.
"""

from invariant import (
    Certificate,
    CertificateError,
    ConvexSet,
    Error,
    InputError,
    LimitError,
    NoSequenceError,
    NumericalError,
    Polytope,
)
from spmpc import bank, baselines, costs, schemes
from spmpc.base.errors import (
    FallbackWarning,
    InfeasibleError,
    ShapeWarning,
    StartError,
    SupportError,
)
from spmpc.base.old_paths import OLD_PATHS
from spmpc.base.version import __version__ as __version__
from spmpc.comparison.paired_runs import compare
from spmpc.comparison.result import Comparison
from spmpc.control.controller import Controller
from spmpc.control.counter import Counter
from spmpc.control.output.controller import OutputController
from spmpc.control.output.report import OutputReport
from spmpc.control.plan import PlannedTrajectory
from spmpc.control.protocol import ControlLaw, Decision, Steppable
from spmpc.model.atoms import Atoms
from spmpc.model.constraint import Constraint
from spmpc.model.error_states import with_error_states, with_persistence
from spmpc.model.forecasters import Forecaster
from spmpc.model.labels import Labels
from spmpc.model.laws import (
    Bounded,
    Discrete,
    Independent,
    Law,
    Normal,
    TruncatedNormal,
    Uniform,
    UniformOn,
)
from spmpc.model.lifting import lift
from spmpc.model.office import OfficeZone
from spmpc.model.output_model import OutputModel, load_model
from spmpc.model.problem import Problem
from spmpc.model.system import System
from spmpc.problem_files.reader import load_problem
from spmpc.reports.csv_export import save_csv
from spmpc.reports.html_report import save_report
from spmpc.sets.computation import compute_sets, verify
from spmpc.sets.explicit import Sets
from spmpc.sets.implicit import ImplicitSets, Terminal
from spmpc.sets.stand_in import StandInSets
from spmpc.sets.storage import load_sets, save_sets
from spmpc.simulation.estimate import Estimate
from spmpc.simulation.monte_carlo import simulate
from spmpc.simulation.plants import Plant
from spmpc.simulation.replays import replay
from spmpc.simulation.report import Report
from spmpc.simulation.runs import Runs
from spmpc.simulation.saved_runs import SavedRuns, load_runs
from spmpc.simulation.sweeps import Sweep, sweep
from spmpc.simulation.validation import validate

__all__ = [
    "Atoms",
    "Bounded",
    "Certificate",
    "CertificateError",
    "Comparison",
    "Constraint",
    "ControlLaw",
    "Controller",
    "ConvexSet",
    "Counter",
    "Decision",
    "Discrete",
    "Error",
    "Estimate",
    "FallbackWarning",
    "Forecaster",
    "ImplicitSets",
    "Independent",
    "InfeasibleError",
    "InputError",
    "Labels",
    "Law",
    "LimitError",
    "NoSequenceError",
    "Normal",
    "NumericalError",
    "OfficeZone",
    "OutputController",
    "OutputModel",
    "OutputReport",
    "PlannedTrajectory",
    "Plant",
    "Polytope",
    "Problem",
    "Report",
    "Runs",
    "SavedRuns",
    "Sets",
    "ShapeWarning",
    "StandInSets",
    "StartError",
    "Steppable",
    "SupportError",
    "Sweep",
    "System",
    "Terminal",
    "TruncatedNormal",
    "Uniform",
    "UniformOn",
    "bank",
    "baselines",
    "compare",
    "compute_sets",
    "costs",
    "lift",
    "load_model",
    "load_problem",
    "load_runs",
    "load_sets",
    "replay",
    "save_csv",
    "save_report",
    "save_sets",
    "schemes",
    "simulate",
    "sweep",
    "validate",
    "verify",
    "with_error_states",
    "with_persistence",
]

OLD_PATHS.keep_names(__name__)
