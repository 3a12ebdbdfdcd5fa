"""Sets as JSON."""

from typing import Any, Literal

import numpy as np

from invariant import Polytope, certify
from invariant.base.arrays import Array, as_array, expect
from invariant.base.errors import InputError
from invariant.base.frames import Box
from invariant.certificates.certificate import CertificateError
from spmpc.base.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.model.problem import Problem
from spmpc.model.working_box import is_open
from spmpc.sets.explicit import Sets
from spmpc.sets.fingerprint import fingerprint, refuse_other_problem
from spmpc.sets.implicit import ImplicitSets, Terminal, implicit_sets
from spmpc.sets.stages import nominal_bounds, spends, stages_of
from spmpc.sets.stand_in import StandInSets

FORMAT, VERSION = "spmpc-sets", 1


class _RowsTable(Table):
    H: list[list[float]]
    h: list[float]


class _TerminalTable(Table):
    gain: list[list[list[float]]]
    offset: list[list[float]]
    sets: list[_RowsTable] | None = None
    feedforward: list[list[list[float]]] | None = None
    boxes: list[list[list[float]]] | None = None


class _SetsFile(Table):
    fingerprint: str
    fingerprint_parts: dict[str, str]
    method: Literal["explicit", "implicit"] = "explicit"
    sweeps: int = 0
    inset: float = 0.0
    given_up: float = 0.0
    layers: list[list[_RowsTable]]
    terminal: _TerminalTable | None = None
    stands_in_for: Literal["explicit", "implicit"] | None = None


def save_sets(sets: Sets | ImplicitSets, path: PathLike) -> None:
    """Write the sets, atomically. Every number reads back bit for bit.

    Parameters
    ----------
    sets : Sets or ImplicitSets
        From `compute_sets`.
    path : path
        The JSON file to write.

    Raises
    ------
    InputError
        If the file cannot be written.
    """
    content: dict[str, Any]
    if isinstance(sets, ImplicitSets):
        terminal = {
            "gain": [gain.tolist() for gain in sets.feedback.gains],
            "offset": [offset.tolist() for offset in sets.feedback.offsets],
            "sets": [_as_rows(each.H, each.h) for each in sets.terminals] if sets.given else None,
        }
        if sets.feedback.feedforward is not None:
            terminal["feedforward"] = [each.tolist() for each in sets.feedback.feedforward]
        if sets.boxes is not None:
            terminal["boxes"] = np.array(sets.boxes).tolist()
        content = {"layers": [], "terminal": terminal}
        if isinstance(sets, StandInSets):
            content["stands_in_for"] = "explicit" if sets.explicit else "implicit"
    else:
        expect(sets, Sets, "sets")
        layers = [[_as_rows(P.H, P.h) for P in row] for row in sets.layers]
        content = {
            "sweeps": sets.sweeps,
            "inset": sets.inset,
            "given_up": sets.given_up,
            "layers": layers,
        }
    about = {
        "fingerprint": sets.fingerprint,
        "fingerprint_parts": sets.parts,
        "method": sets.method,
    }
    write_json(path, FORMAT, VERSION, about | content)


def _as_rows(H: Array, h: Array) -> dict[str, Any]:
    return {"H": H.tolist(), "h": h.tolist()}


def load_sets(path: PathLike, problem: Problem) -> Sets | ImplicitSets:
    """Read sets for `problem` and certify them again, so that no file is taken on trust.

    Parameters
    ----------
    path : path
        A file that `save_sets` wrote, in this release or an earlier one.
    problem : Problem
        The problem that they were computed for, or one with the same sets.

    Returns
    -------
    Sets or ImplicitSets
        The sets, with a new certificate.

    Raises
    ------
    InputError
        If the file is malformed, fails its certificate, or is for a problem with other sets.
    """
    try:
        sets = read_sets(path, problem)
        if isinstance(sets, Sets):
            sets.certificate.require()
    except CertificateError as error:
        raise InputError(f"{path}: {error}; compute the sets again") from error
    return sets


def read_sets(path: PathLike, problem: Problem) -> Sets | ImplicitSets:
    """The stored sets with a new certificate, whether or not it passed.

    A terminal controller that fails raises `CertificateError`.
    """
    with prefixed(path):
        file = read_json(path, FORMAT, VERSION, _SetsFile)
        refuse_other_problem(file.fingerprint_parts, problem)
        if file.fingerprint != fingerprint(file.fingerprint_parts):
            raise InputError("the fingerprint is not this problem's; compute the sets again")
        if file.method == "implicit":
            sets = _implicit(file.terminal, problem)
            if file.stands_in_for is None:
                return sets
            explicit = file.stands_in_for == "explicit"
            return StandInSets(**vars(sets), problem=problem, explicit=explicit)
        shape = [len(row) for row in file.layers]
        count = (
            min(len(shape), problem.most_layers)
            if problem.layers == "auto"
            else problem.most_layers
        )
        if shape != [len(problem.phases)] * max(count, 1):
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


def _implicit(stored: _TerminalTable | None, problem: Problem) -> ImplicitSets:
    if stored is None:
        raise InputError("the key 'terminal' is missing")
    sets = None if stored.sets is None else [Polytope(rows.H, rows.h) for rows in stored.sets]
    terminal = Terminal(stored.gain, stored.offset, sets, stored.feedforward)
    return implicit_sets(problem, terminal, _boxes(stored.boxes, problem))


def _boxes(stored: list[Any] | None, problem: Problem) -> list[Box] | None:
    if stored is None or not is_open(problem.phases):
        return None
    boxes = [as_array(box, "terminal.boxes", 2) for box in stored]
    shapes = [(2, phase.states) for phase in problem.phases]
    if [box.shape for box in boxes] != shapes or any((box[0] > box[1]).any() for box in boxes):
        raise InputError(
            "terminal.boxes needs a lower and an upper end of each state at each phase"
        )
    return [(lower, upper) for lower, upper in boxes]


def _polytope(rows: _RowsTable, layer: int, phase: int, problem: Problem) -> Polytope:
    with prefixed(f"layer {layer}, phase {phase}"):
        states = problem.phases[phase].states
        polytope = Polytope(rows.H or np.zeros((0, states)), rows.h)
        if polytope.dim != states:
            raise InputError(f"H has {polytope.dim} columns, but there are {states} states")
        return polytope
