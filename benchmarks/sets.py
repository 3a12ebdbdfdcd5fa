"""Explicit sets beside their peers. Name some of office, cart-pole and textbook to run only those.

Our times include the certificate, and for the office zone the tightening. Its peers are handed the
tightenings, the disturbance's support function and the list of steps. No peer certifies anything.
"""

import contextlib
import importlib.util
import io
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import cdd
import numpy as np
import polytope

import invariant
import spmpc
from benchmarks.textbook import box
from benchmarks.timing import example, median_time, require, timed
from invariant import Polytope, Stage
from invariant.base.arrays import Array
from invariant.reachability.pre import pre_rows
from spmpc.sets.stages import spends, stages_of

NAME = "building-integ095"
ROOT = Path(__file__).parent.parent
CART_POLE = """
import json, time
import numpy as np, scipy.linalg, scipy.sparse, scipy.spatial
from invariant import Polytope, Stage, maximal_sequence

def box(*reach):
    return Polytope.box(np.negative(reach), reach)

rates = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 2, 0, 0, 1], [0, 24, 0, 0, 2], [0] * 5]
held = scipy.linalg.expm(0.05 * np.array(rates))
stage = Stage(held[:4, :4], held[:4, 4:], X=box(2, 0.5, 3, 3), U=box(10), W=box(*[0.001] * 4))
start = time.process_time()
found = maximal_sequence(stage)
print(json.dumps([time.process_time() - start, found[0].volume(), found.given_up]))
"""
Rows = tuple[Array, Array]
Project = Callable[[Array, Array, int], Rows]


def with_polytope(H: Array, h: Array, states: int) -> Rows:
    shadow = polytope.projection(polytope.Polytope(H, h), list(range(1, states + 1)), solver="fm")
    shadow = polytope.reduce(shadow)
    return shadow.A, shadow.b


def with_cdd(H: Array, h: Array, states: int) -> Rows:
    matrix = cdd.matrix_from_array(np.c_[h, -H].tolist(), rep_type=cdd.RepType.INEQUALITY)
    for _ in range(H.shape[1] - states):
        matrix = cdd.fourier_elimination(matrix)
    cdd.matrix_canonicalize(matrix)
    rows = np.array(matrix.array)
    rows /= np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
    return -rows[:, 1:], rows[:, 0]


def pre(project: Project, target: Rows, stage: Stage) -> Rows:
    H, h = stage.aim(*target)
    X, U = stage.X, stage.U
    # Inputs in shares of their range: in kW, both peers' absolute tolerances lose facets.
    scale = np.ptp(U.bounds(), axis=0)
    lifted = np.block(
        [
            [H @ stage.A, H @ stage.B * scale],
            [X.H, np.zeros((len(X.h), U.dim))],
            [np.zeros((len(U.h), X.dim)), U.H],
        ]
    )
    return project(lifted, np.concatenate([h, X.h, U.h / (np.abs(U.H) @ scale)]), X.dim)


def first_layer_steps(problem: spmpc.Problem) -> list[int]:
    """The phases at which our own iteration takes a Pre step, in order."""
    stages = stages_of(problem)
    with mock.patch("invariant.sets.iteration.pre_rows", wraps=pre_rows) as spy:
        invariant.maximal_sequence(stages)
    return [stages.index(call.args[1]) for call in spy.call_args_list]


def layers_with(project: Project, problem: spmpc.Problem, steps: list[int]) -> list[Any]:
    stages, spent, period = stages_of(problem), spends(problem), len(problem.phases)
    table = [[(stage.X.H, stage.X.h) for stage in stages]]
    for phase in steps:
        table[0][phase] = pre(project, table[0][(phase + 1) % period], stages[phase])
    for _ in range(problem.layers - 1):
        table.append(list(table[-1]))
        for after in (spent.index(True) - np.arange(period)) % period:
            target = table[-2 if spent[after] else -1][after]
            table[-1][after - 1] = pre(project, target, stages[after - 1].relaxed)
    return table


def distance(ours: Polytope, rows: Rows) -> float:
    """How far either set reaches beyond a facet of the other."""
    theirs = Polytope(*rows)
    pairs = (ours, theirs), (theirs, ours)
    return max(((P.support(Q.H) - Q.h) / np.linalg.norm(Q.H, axis=1)).max() for P, Q in pairs)


def office() -> None:
    problem = example(NAME)
    steps = first_layer_steps(problem)
    count = len(steps) + (problem.layers - 1) * len(problem.phases)
    print(f"{count} Pre steps; polytope's LP solver is {polytope.solvers.default_solver}")
    for name, project, rounds in (("pycddlib", with_cdd, 9), ("polytope", with_polytope, 1)):
        own, other = [], []
        for _ in range(rounds):  # in turns, so that both sides meet the same load on the machine
            own.append(median_time(lambda: example(NAME), spmpc.compute_sets, 9 // rounds)[0])
            seconds, table = timed(lambda: layers_with(project, problem, steps))  # noqa: B023
            other.append(seconds)
        ours, theirs, sets = np.median(own), np.median(other), spmpc.compute_sets(problem)
        gap = max(map(distance, sum(sets.layers, ()), [rows for row in table for rows in row]))
        print(
            f"{name}: {theirs:.2f} s, spmpc: {ours:.3f} s, ratio {theirs / ours:.1f}; "
            f"the sets differ by at most {gap:.1e} K"
        )
        require(gap < 1e-4, "the sets")


def cart_pole_in(folder: Path | str) -> list[float]:
    """CPU seconds, volume and share given up, by the code in `folder`."""
    settings = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CART_POLE]
    return json.loads(subprocess.check_output(command, cwd=folder, env=settings))


def cart_pole() -> None:
    seconds, volume, given_up = np.median([cart_pole_in(ROOT) for _ in range(3)], 0)
    print(f"cart-pole: {seconds:.1f} s, volume {volume:.2f}, {given_up:.2%} given up")
    require(volume >= 82.36 and given_up <= 0.005, "the cart-pole's set")


def textbook() -> None:
    """The sets of a given gain, which are those that ampyc computes."""
    if importlib.util.find_spec("ampyc") is None:
        print("ampyc is skipped; `pip install --no-deps ampyc` installs enough of it")
        return
    from ampyc import utils

    def theirs(P: Polytope) -> Any:
        return utils.Polytope(np.array(P.H), np.array(P.h), lazy=not P.is_bounded())

    A = np.array([[1.0, 1.0], [0.0, 1.0]])
    B1, K1 = np.array([[1.0], [1.0]]), -np.array([[1.17, 1.03]])
    B2, K2 = np.array([[0.5], [1.0]]), -np.array([[0.6609, 1.3261]])  # recalled, as are its bounds
    allowed = Polytope(np.vstack([[0, 1], K2, -K2]), [2, 1, 1])

    def minimal(B: Array, K: Array, reach: float) -> tuple[Callable[[], Any], Callable[[], Any]]:
        return (
            lambda: invariant.minimal_rpi(A + B @ K, box(reach, reach), epsilon=5e-5),
            lambda: utils.eps_min_RPI(
                SimpleNamespace(A=A, B=B, W=theirs(box(reach, reach))), K, 5e-5
            )[0],
        )

    cases = {
        "minimal invariant set of Raković (2005)": minimal(B1, K1, 1),
        "minimal invariant set of Mayne (2005)": minimal(B2, K2, 0.1),
        "maximal invariant set of Mayne (2005)": (
            lambda: invariant.maximal_rpi(
                Stage(A, B2, X=Polytope([[0, 1]], [2]), U=box(1), W=box(0.1, 0.1)), K2
            ),
            lambda: utils.compute_mrpi(theirs(allowed), A + B2 @ K2, theirs(box(0.1, 0.1))),
        ),
    }
    for name, sides in cases.items():
        with contextlib.redirect_stdout(io.StringIO()):
            rounds = [[timed(side) for side in sides] for _ in range(5)]
        own, other = np.median([[seconds for seconds, _ in each] for each in rounds], axis=0)
        (_, ours), (_, peer) = rounds[-1]
        gap, peer = distance(ours, (peer.A, peer.b)), Polytope(peer.A, peer.b).minimal()
        print(
            f"{name}: ampyc {other:.3f} s, ours {own:.4f} s, ratio {other / own:.1f}; "
            f"{len(peer.h)} and {len(ours.h)} facets, which differ by at most {gap:.1e}"
        )
        # ampyc's Minkowski sums lose some vertices, so its sets may be a little smaller.
        inside = ours.contains(peer.vertices(), 1e-6).all()
        require(inside and peer.volume() > 0.98 * ours.volume(), name)


def main(*names: str) -> None:
    parts = {"office": office, "cart-pole": cart_pole, "textbook": textbook}
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
