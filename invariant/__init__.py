"""Polytopes and certified robust invariant sets of periodic linear systems."""

from invariant.certificate import Certificate, certify
from invariant.convert import from_cdd, from_polytope, to_cdd, to_polytope
from invariant.errors import (
    CertificateError,
    EmptySetError,
    Error,
    InputError,
    LimitError,
    NoSequenceError,
    NumericalError,
    UnboundedError,
)
from invariant.layers import NestedLayers, nested_layers
from invariant.polytope import Polytope
from invariant.sequence import InvariantSequence, maximal_sequence
from invariant.stage import Stage, pre

__all__ = [
    "Certificate",
    "CertificateError",
    "EmptySetError",
    "Error",
    "InputError",
    "InvariantSequence",
    "LimitError",
    "NestedLayers",
    "NoSequenceError",
    "NumericalError",
    "Polytope",
    "Stage",
    "UnboundedError",
    "certify",
    "from_cdd",
    "from_polytope",
    "maximal_sequence",
    "nested_layers",
    "pre",
    "to_cdd",
    "to_polytope",
]
