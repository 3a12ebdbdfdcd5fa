"""Where the phases of a stored array are."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import spmpc

pytestmark = [pytest.mark.usefixtures("scratch"), pytest.mark.filterwarnings("error::UserWarning")]

STORED = '{ file = "m.mat", name = "v" }'
TEXT = """
period = {period}
system = {{ A = {A}, B = {B}, step = 1 {system} }}
input = {{ lower = {lower}, upper = {upper} }}
domain = {{ lower = [-99, -99], upper = {top} }}
disturbance = {{ {law} }}
constraint = [{{ g = {g}, h = {h}, counted = false }}]
cost = {{ price = {price} }}
"""


def load(array, period=2, inputs=2, save=None, **changes):
    scipy.io.savemat("m.mat", {"other": np.ones(3), "v": array}, **save or {})
    values = {"A": [[0.5, 0], [0, 0.5]], "B": [[1] * inputs] * 2, "system": "", "top": [99, 99]}
    values |= {"lower": [0] * inputs, "upper": [1] * inputs, "price": [1] * inputs, "g": [1, 0]}
    values |= {"h": 50, "law": 'law = "uniform", half_width = [1, 1]'}
    Path("p.toml").write_text(TEXT.format(period=period, **values | changes))
    return spmpc.load_problem("p.toml").phases


@pytest.mark.parametrize(
    ("change", "read"),
    [
        ({"price": STORED}, lambda phase: phase.price),
        ({"g": STORED}, lambda phase: phase.g[0]),
        ({"upper": STORED}, lambda phase: phase.input.bounds()[1]),
        ({"top": STORED}, lambda phase: phase.domain.bounds()[1]),
        ({"law": f'law = "uniform", half_width = {STORED}'}, lambda p: p.disturbance.half_width),
        ({"A": f"[{STORED}, [0, 1], ]", "period": 3}, lambda phase: phase.A[0]),
    ],
)
@pytest.mark.parametrize("period", [2, 3])
def test_a_vector_has_a_column_per_phase(change, read, period):
    change = {"period": period} | change
    columns = np.array([[1, 2, 3], [10, 20, 30]])[:, : change["period"]]
    assert [read(phase).tolist() for phase in load(columns, **change)] == columns.T.tolist()


@pytest.mark.parametrize(
    ("shape", "inputs", "expected"),
    [
        ((1, 2), 1, [[1], [2]]),
        ((1, 1, 2), 1, [[1], [2]]),
        ((1, 2), 2, [[1, 2], [1, 2]]),
        ((2, 1), 2, [[1, 2], [1, 2]]),
        ((2, 1, 2), 2, [[1, 3], [2, 4]]),
        ((1, 2, 2), 2, [[1, 3], [2, 4]]),
    ],
)
def test_rows_columns_and_pages(shape, inputs, expected):
    array = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    assert [p.price.tolist() for p in load(array, inputs=inputs, price=STORED)] == expected


@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (1, 1, 3)])
def test_a_number_for_each_phase(shape):
    assert [p.h[0] for p in load(np.reshape([4, 5, 6], shape), 3, h=STORED)] == [4, 5, 6]


def test_weights_and_capacities_have_a_column_per_phase():
    law = f'law = "discrete", points = [[0, 0], [1, 1]], weights = {STORED}'
    phases = load(np.array([[0.25, 0.5], [0.75, 0.5]]), law=law)
    assert [phase.disturbance.mean[0] for phase in phases] == [0.75, 0.5]
    system = f", continuous = true, capacity = {STORED}"
    phases = load(np.array([[1, 2], [4, 8]]), A=[[0, 0], [0, 0]], system=system)
    np.testing.assert_allclose([p.B[:, 0] for p in phases], [[1, 1 / 4], [1 / 2, 1 / 8]])


def test_matrices_are_pages_or_a_list_and_are_never_transposed():
    pages = np.arange(12.0).reshape(2, 2, 3) / 20
    assert [p.A.tolist() for p in load(pages, 3, A=STORED)] == np.moveaxis(pages, 2, 0).tolist()
    phases = load(pages[:, 0], 3, inputs=3, B=f"[{STORED}, {STORED}, {STORED}]")
    assert phases[1].B.tolist() == pages[:, 0].tolist()


def test_a_row_per_phase_is_still_read_if_nothing_else_fits():
    with pytest.warns(UserWarning, match="cost.price: .* a row per phase"):
        phases = load(np.array([[1, 10], [2, 20], [3, 30]]), 3, price=STORED)
    assert phases[2].price.tolist() == [3, 30]


def test_a_list_of_files_that_fits_both_ways_warns():
    with pytest.warns(UserWarning, match="not as the whole value at one phase"):
        phases = load(np.array([1, 2]), price=f"[{STORED}, {STORED}]")
    assert phases[0].price.tolist() == [1, 1]


@pytest.mark.parametrize("save", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
def test_every_version_dense_or_sparse(save, kind):
    matrix = np.random.default_rng(0).random((2, 900))
    law = f'law = "discrete", points = {STORED}'
    phases = load(kind(matrix.T), save=save, law=law)
    np.testing.assert_allclose(phases[0].disturbance.mean, matrix.mean(axis=1))


def test_a_numpy_array_has_a_row_per_phase():
    np.savez_compressed("m.npz", price=[[1, 2], [10, 20]])
    assert load(0, price='{ file = "m.npz" }')[0].price.tolist() == [1, 2]


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_string_before_the_array_is_passed_over(compressed):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("=II", 17, 0)) + names + element(14, b""))
    if compressed:
        string = struct.pack("=II", 15, len(packed := zlib.compress(string))) + packed
    scipy.io.savemat("s.mat", {"price": [[3.0, 4.0]]})
    plain = Path("s.mat").read_bytes()
    Path("s.mat").write_bytes(plain[:128] + string + plain[128:])
    assert load(0, price='{ file = "s.mat" }')[0].price.tolist() == [3, 4]
    with pytest.raises(spmpc.InputError, match="has no array 'label' of numbers"):
        load(0, price='{ file = "s.mat", name = "label" }')
