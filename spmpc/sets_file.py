"""Sets as JSON."""

import numpy as np

from invariant import Polytope, certify
from invariant.arrays import expect
from invariant.errors import CertificateError, InputError
from spmpc.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.fingerprint import fingerprint
from spmpc.problem import Problem
from spmpc.sets import Sets, refuse_other_problem
from spmpc.stages import nominal_bounds, spends, stages_of

FORMAT, VERSION = "spmpc-sets", 1


class _Rows(Table):
    H: list[list[float]]
    h: list[float]


class _File(Table):
    fingerprint: str
    fingerprint_parts: dict[str, str]
    sweeps: int
    inset: float
    given_up: float
    layers: list[list[_Rows]]


def save_sets(sets: Sets, path: PathLike) -> None:
    """Write the sets, atomically. Every number reads back bit for bit."""
    expect(sets, Sets, "sets")
    content = {
        "fingerprint": sets.fingerprint,
        "fingerprint_parts": sets.parts,
        "sweeps": sets.sweeps,
        "inset": sets.inset,
        "given_up": sets.given_up,
        "layers": [[{"H": P.H.tolist(), "h": P.h.tolist()} for P in row] for row in sets.layers],
    }
    write_json(path, FORMAT, VERSION, content)


def load_sets(path: PathLike, problem: Problem) -> Sets:
    """Read sets for `problem` and certify them again, so that no file is taken on trust.

    Raises
    ------
    InputError
        If the file is malformed, fails its certificate, or is for a problem with other sets.
    """
    sets = read_sets(path, problem)
    try:
        sets.certificate.require()
    except CertificateError as error:
        raise InputError(f"{path}: {error}; compute the sets again") from error
    return sets


def read_sets(path: PathLike, problem: Problem) -> Sets:
    """The stored sets with a new certificate, whether or not it passed."""
    with prefixed(path):
        file = read_json(path, FORMAT, VERSION, _File)
        refuse_other_problem(file.fingerprint_parts, problem)
        if file.fingerprint != fingerprint(file.fingerprint_parts):
            raise InputError("the fingerprint is not this problem's; compute the sets again")
        shape = [len(row) for row in file.layers]
        if shape != [len(problem.phases)] * problem.layers:
            raise InputError(
                f"the layers hold {shape} sets, but the problem has {problem.layers} layers "
                f"of {problem.period}"
            )
        layers = tuple(
            tuple(_polytope(rows, layer, phase, problem) for phase, rows in enumerate(row))
            for layer, row in enumerate(file.layers, start=1)
        )
        certificate = certify(stages_of(problem), layers, spends(problem))
    about = file.sweeps, file.inset, file.given_up, file.fingerprint_parts
    return Sets(layers, certificate, *about, nominal_bounds(problem))


def _polytope(rows: _Rows, layer: int, phase: int, problem: Problem) -> Polytope:
    with prefixed(f"layer {layer}, phase {phase}"):
        states = problem.phases[phase].states
        polytope = Polytope(rows.H or np.zeros((0, states)), rows.h)
        if polytope.dim != states:
            raise InputError(f"H has {polytope.dim} columns, but there are {states} states")
        return polytope
