"""Polytopes and certified robust invariant sets of periodic linear systems."""

from invariant.base.deadline import time_limit
from invariant.base.errors import (
    EmptySetError,
    Error,
    InputError,
    LimitError,
    NoSequenceError,
    NumericalError,
    UnboundedError,
)
from invariant.base.old_paths import OLD_PATHS
from invariant.certificates.certificate import Certificate, CertificateError
from invariant.certificates.checking import certify
from invariant.polytopes.convert import from_cdd, from_polytope, to_cdd, to_polytope
from invariant.polytopes.polytope import Polytope
from invariant.reachability.pre import pre
from invariant.reachability.stage import ConvexSet, Stage
from invariant.sets.certified import CertifiedSet
from invariant.sets.finite_horizon import controllable_sets, reachable_sets
from invariant.sets.layers import NestedLayers, nested_layers
from invariant.sets.maximal_rpi import maximal_rpi
from invariant.sets.minimal_rpi import MinimalRPI, minimal_rpi
from invariant.sets.sequence import InvariantSequence, maximal_sequence
from invariant.solvers.regulator import Regulator, lqr

__all__ = [
    "Certificate",
    "CertificateError",
    "CertifiedSet",
    "ConvexSet",
    "EmptySetError",
    "Error",
    "InputError",
    "InvariantSequence",
    "LimitError",
    "MinimalRPI",
    "NestedLayers",
    "NoSequenceError",
    "NumericalError",
    "Polytope",
    "Regulator",
    "Stage",
    "UnboundedError",
    "certify",
    "controllable_sets",
    "from_cdd",
    "from_polytope",
    "lqr",
    "maximal_rpi",
    "maximal_sequence",
    "minimal_rpi",
    "nested_layers",
    "pre",
    "reachable_sets",
    "time_limit",
    "to_cdd",
    "to_polytope",
]

OLD_PATHS.keep_names(__name__)
