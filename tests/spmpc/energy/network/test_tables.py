"""Tables of buses and lines: each column is read in its own unit, or refused."""

import pytest

from spmpc import InputError
from spmpc.energy.network.tables import net_from_tables

pytest.importorskip("pandapower")
BUSES, LINES = "bus,type,base_kv,{}\n0,3,0.4,0\n1,1,0.4,{}\n", "from_bus,to_bus,r_pu,x_pu,{}\n"


@pytest.fixture
def net(tmp_path):
    def net(bus=("p_mw", 0.02), line=("b_pu", 0)):
        (tmp_path / "b.csv").write_text(BUSES.format(*bus))
        rows = "".join(f"0,1,0.0{n},0.1,{value}\n" for n, value in enumerate(line[1:], start=1))
        (tmp_path / "l.csv").write_text(LINES.format(line[0]) + rows)
        return net_from_tables(tmp_path / "b.csv", tmp_path / "l.csv", 1.0, 1.0)

    return net


@pytest.mark.parametrize("bus", [("p_mw(MW)", 0.02), ("p_kw", 20), ("P [kW]", 20), ("P_W", 2e4)])
def test_a_load_is_read_in_its_own_unit(bus, net):
    assert net(bus).load["p_mw"].tolist() == pytest.approx([0, 0.02])


def test_a_line_that_is_out_of_service_is_left_out_and_the_others_keep_their_numbers(net):
    found = net(line=("status", 0, 1))
    assert found.line["r_ohm_per_km"].to_dict() == pytest.approx({1: 0.02 * 0.4**2})
    assert "1 row not chosen" in found["readings"][1]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"bus": ("p_mw (kW)", 20)}, "needs one unit"),
        ({"bus": ("p", 20)}, "needs one unit"),
        ({"bus": ("Pd", 0.02)}, "'pd' would change the network"),
        ({"bus": ("load_kw", 20)}, "'load_kw' would change the network"),
        ({"bus": ("Bs", 0.1)}, "'bs' would change the network"),
        ({"line": ("ratio", 0.95)}, "'ratio' would change the network"),
        ({"line": ("rateA", 5)}, "'ratea' would change the network"),
        ({"line": ("status", "maybe")}, "line 2: its status must be 1 or 0"),
    ],
)
def test_a_column_that_matters_is_never_ignored(columns, words, net):
    with pytest.raises(InputError, match=words):
        net(**columns)


def test_any_other_column_of_numbers_is_named(net):
    with pytest.warns(UserWarning, match="'length_km' has numbers, but is not read"):
        net(line=("length_km", 0.3))


def test_a_unit_in_the_cells_is_converted_or_refused(tmp_path):
    (lines := tmp_path / "l.csv").write_text(LINES.format("b_pu") + "0,1,0.01,0.1,0")

    def loads(name, unit):
        rows = f"bus,type,base_kv,{name}\n0,3,0.4 kV,0 {unit}\n1,1,0.4 kV,20 {unit}"
        (tmp_path / "b.csv").write_text(rows)
        return net_from_tables(tmp_path / "b.csv", lines, 1.0, 1.0).load["p_mw"].tolist()

    assert loads("p", "kW") == pytest.approx([0, 0.02])
    with pytest.raises(InputError, match="needs one unit"):
        loads("p_mw", "kW")
    with pytest.raises(InputError, match=r"has the unit 'hp'.*strip"):
        loads("p_mw", "hp")


def test_each_table_takes_the_reading_options(tmp_path):
    (buses := tmp_path / "b.csv").write_text("% bus,type,base_kv\n0,3,0.4\n% 7,1,0.4\n1,1,0.4")
    rows = "from_bus;to_bus;r_pu;x_pu;state\n0;1;1.000;1;spare\n0;1;2.000;1;live"
    (lines := tmp_path / "l.csv").write_text(rows)
    options = {"comment": "%"}, {"decimal": ".", "status": {"state": "live"}}
    found = net_from_tables(buses, lines, 1.0, 1.0, *options)
    assert found.bus.index.tolist() == [0, 1]
    assert found.line["r_ohm_per_km"].to_dict() == pytest.approx({1: 2 * 0.4**2})
