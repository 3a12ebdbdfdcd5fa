"""pandapower's elements, ratings and options are kept as runpp has them, or refused by name."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control, networks
from pytest import approx  # noqa: PT013
from sites import clock

import spmpc
from spmpc import energy
from spmpc.energy import Network
from spmpc.energy.network import network as module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FOUR_BUSES = networks.simple_four_bus_system()  # the slack 0, a transformer, and lines 1-2 and 2-3


@pytest.fixture
def net():
    return copy.deepcopy(FOUR_BUSES)


def assert_agrees(net):
    """The tangent and the exact flow against runpp, 20 W and 20 var away from the own loads."""
    network, loads = Network(net), dict.fromkeys(net.bus.index[:4], 0.02)
    pp.create_loads(net, list(loads), 2e-5, 2e-5)
    pp.runpp(net, numba=False)
    drawn = 1000 * net.res_bus["p_mw"]
    drawn[network.slack] = 1000 * (net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"].sum())
    for flow in (network.flow(loads, loads), network.linearise().flow(loads, loads)):
        assert list(flow.power_kw) == approx(list(drawn), abs=2e-4)
        assert list(flow.voltage_pu) == approx(list(net.res_bus["vm_pu"]), abs=1e-6)


def generator_as_slack(net, **options):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0.5, 1.02, slack=True, **options)


def shunt_beside_the_slack(net):
    pp.create_switch(net, 0, beside := pp.create_bus(net, 10), "b")
    pp.create_shunt(net, beside, 0.01, 0.02)
    pp.create_load(net, beside, 0.03, 0.01)


KEPT = {
    "a ward at the slack": lambda net: pp.create_ward(net, 0, 0.01, 0.01, 0.02, 0.01),
    "a shunt beside the slack": shunt_beside_the_slack,
    "a large shunt": lambda net: pp.create_shunt(net, 3, 0, 0.1),
    "a ward": lambda net: pp.create_ward(net, 3, 0.01, 0.01, 0.05, 0.01),
    "a storage": lambda net: pp.create_storage(net, 2, 0.01, 1, scaling=0.5),
    "a motor": lambda net: pp.create_motor(net, 2, 0.01, 0.9),
    "three equal phases": lambda net: pp.create_asymmetric_load(net, 2, 0.01, 0.01, 0.01),
    "a generator as the slack": generator_as_slack,
    "bfsw": lambda net: pp.set_user_pf_options(net, algorithm="bfsw"),
    "iwamoto": lambda net: pp.set_user_pf_options(net, algorithm="iwamoto_nr"),
    "the pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "a shared slack": lambda net: pp.set_user_pf_options(net, distributed_slack=True),
}


@pytest.mark.parametrize("value", [1990, "brick"])
def test_a_column_of_the_users_own_is_no_voltage_dependence(net, value):
    net.load["const_year"] = value
    assert_agrees(net)


@pytest.mark.parametrize(
    "create",
    [
        pp.create_ext_grid,
        lambda net, bus: pp.create_gen(net, bus, 0.01),
        lambda net, bus: pp.create_gen(net, bus, 0.01, slack=True),
        lambda net, bus: pp.create_xward(net, bus, 0.01, 0, 0, 0, 1, 1, 1),
        lambda net, bus: pp.create_ward(net, bus, 0.01, 0, 0.01, 0),
        lambda net, bus: pp.create_load(net, bus, np.nan),
    ],
)
def test_an_element_is_out_of_service_with_its_bus(net, create):
    pp.runpp(net, numba=False)
    voltages, bought = list(net.res_bus["vm_pu"]), 1000 * net.res_ext_grid.at[0, "p_mw"]
    create(net, pp.create_bus(net, 0.4, in_service=False))
    flow = Network(net).flow({})
    assert list(flow.voltage_pu) == approx(voltages)
    assert flow.power_kw[0] == approx(bought)


@pytest.mark.parametrize("change", KEPT)
@pytest.mark.slow
def test_what_is_kept_agrees_with_runpp(net, change):
    KEPT[change](net)
    assert_agrees(net)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "create_cigre_network_lv",
        "create_cigre_network_mv",
        "create_dickert_lv_network",
        "create_kerber_dorfnetz",
        "create_synthetic_voltage_control_lv_network",
        "four_loads_with_branches_out",
        "simple_mv_open_ring_net",
    ],
)
def test_so_do_pandapowers_own_networks(name):
    assert_agrees(getattr(networks, name)())


def test_a_shunt_at_the_slack_counts_once(net):
    pp.create_shunt(net, 0, 0, 0.02)
    assert Network(net).linearise().flow().power_kw[0] == approx(48.26, abs=0.005)


def test_names_of_the_string_type_lose_no_load():
    net = networks.case33bw()
    for kind in ("load", "bus", "line"):
        net[kind]["name"] = net[kind]["name"].astype("string")
    assert Network(net).behind([(3, 0.1)]).flow().power_kw[0] == approx(3917.7, abs=0.05)


def test_a_tangent_that_differs_from_runpp_refuses_the_network(net, monkeypatch):
    def forgetful(own, buses, solved=module.SolvedNet):
        own.load = own.load[1:]
        return solved(own, buses)

    monkeypatch.setattr(module, "SolvedNet", forgetful)
    with pytest.raises(spmpc.InputError, match=r"not modelled: .* runpp gives"):
        Network(net)


REFUSED = {
    "bus_dc 0, which is not modelled": lambda net: pp.create_bus_dc(net, 0.4),
    "controller 0": lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.01),
    "xward 0": lambda net: pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1),
    "gen 0, but only the slack": lambda net: pp.create_gen(net, 2, 0.01),
    "exactly one slack .* not 2": lambda net: pp.create_gen(net, 2, 0.01, slack=True),
    "sn_mva of gen 0": lambda net: generator_as_slack(net, sn_mva=1),
    "in_ka of switch 0": lambda net: pp.create_switch(
        net, 3, pp.create_bus(net, 0.4), "b", in_ka=1
    ),
    "no p_mw: storage 0": lambda net: pp.create_storage(net, 2, np.nan, 1),
    "tdpf=True": lambda net: pp.set_user_pf_options(net, tdpf=True),
    "trafo_loading='power'": lambda net: pp.set_user_pf_options(net, trafo_loading="power"),
    "runpp fails": lambda net: net.line.pop("r_ohm_per_km"),
}


def test_a_profile_is_left_out_with_a_warning(net):
    control.ConstControl(net, "load", "p_mw", [0])
    with pytest.warns(UserWarning, match="profile of controller 0 is not used"):
        Network(net)


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_modelled_is_refused_by_name(net, message):
    REFUSED[message](net)
    with pytest.raises(spmpc.InputError, match=message):
        Network(net)


def replay_of_the_most(network):
    """What a large battery at the far end does at the most that it can offer either way."""
    portfolio = energy.Portfolio(
        energy.Battery(9999, 999), network=network, buses={"battery": 3}, stamps=clock(2)
    )
    return energy.multi_stage(portfolio, energy.SignalSet()).replay([1, -1])


@pytest.mark.parametrize(
    ("table", "column", "value", "name", "reached"),
    [
        ("ext_grid", "max_p_mw", 0.01, "bus 0.power_kw", 10),
        ("ext_grid", "min_p_mw", -1e-9, "bus 0.power_kw", 0),
        ("bus", "min_vm_pu", 0.96, "bus 3.voltage_pu", 0.96),
        ("bus", "max_vm_pu", 1.01, "bus 3.voltage_pu", 1.01),
    ],
)
def test_a_plan_goes_up_to_the_limits_of_the_slack_and_the_buses(
    net, table, column, value, name, reached
):
    net[table][column] = value
    values = replay_of_the_most(Network(net, own_loads=False))[name][0]
    assert (values.max() if "max" in column else values.min()) == approx(reached, abs=1e-4)


def test_a_least_power_of_zero_warns_only_if_a_plan_can_export(net):
    net.ext_grid["min_p_mw"] = 0.0
    network = Network(net)
    small = energy.Portfolio(
        energy.Battery(9, 9), network=network, buses={"battery": 3}, stamps=clock(2)
    )
    energy.multi_stage(small, energy.SignalSet())
    with pytest.warns(UserWarning, match="may export through the slack"):
        assert replay_of_the_most(network)["bus 0.power_kw"][0].min() < 0


def test_the_slacks_reactive_power_is_that_of_runpp(net):
    net.ext_grid["max_q_mvar"] = 0.012
    network = Network(net)
    assert replay_of_the_most(network)["bus 0.reactive_kvar"][0].max() == approx(12, abs=1e-4)
    loads = network.loads({3: 0.1}, {0: 2, 3: 0.1})
    pp.create_loads(net, [0, 3], [0, 1e-4], [2e-3, 1e-4])
    pp.runpp(net, numba=False)
    found = network.linearise().predict(loads)["reactive_kvar"]
    assert found == approx(1000 * net.res_ext_grid["q_mvar"].to_numpy(), abs=1e-4)


def test_a_band_that_is_given_replaces_the_buses_own_with_a_warning(net):
    net.bus.loc[2, "max_vm_pu"] = 1.01
    with pytest.warns(UserWarning, match="replaces the narrower .* of bus 2;"):
        assert set(Network(net, voltage_pu=(0.9, 1.05)).bands["voltage_pu"]["high"]) == {1.05}


def test_a_switch_limits_the_current_at_its_own_end(net):
    pp.create_switch(net, 1, 0, "t", in_ka=0.04)
    network = Network(net)
    currents = network.flow().current_a
    assert (network.ratings_a["switch 0"], currents["switch 0"]) == (40, currents["trafo 0 (lv)"])
    assert replay_of_the_most(network)["switch 0.current_a"][0].max() == approx(39.3, abs=0.7)


def test_an_impedance_keeps_its_rating_until_it_is_lifted(net):
    pp.create_impedance(net, 3, pp.create_bus(net, 0.4), 0.01, 0.01, sn_mva=0.1)
    with pytest.warns(UserWarning, match="sn_mva of impedance 0 is kept as its rating"):
        assert Network(net).ratings_a["impedance 0 (to)"] == approx(100 / 0.4 / np.sqrt(3))
    net.impedance["max_loading_percent"] = np.inf
    assert "impedance 0 (to)" not in Network(net).ratings_a


def test_unequal_phases_warn(net):
    pp.create_asymmetric_load(net, 2, 0.01)
    with pytest.warns(UserWarning, match="phases of asymmetric_load 0 differ"):
        Network(net)


def test_without_its_own_loads_only_a_storage_is_left_and_is_named(net):
    pp.create_motor(net, 2, 0.01, 0.9)
    pp.create_asymmetric_load(net, 2, 0.01)
    pp.create_storage(net, 3, 0.005, 1)
    with pytest.warns(UserWarning, match="leaves the power of storage 0"):
        assert list(Network(net, own_loads=False).flow().power_kw[1:]) == approx([0, 0, 5])


def test_readings_and_gaps_in_the_numbers_of_lines(net):
    before = Network(net)
    net["readings"], net.line.index = ["lines.csv: UTF-8"], pd.Index([2, 7])
    network = Network(net, current_a={7: 50}).behind([(3, 0.1)])
    assert (before.readings, network.readings) == ([], ["lines.csv: UTF-8"])
    assert network.ratings_a["line 7 (to)"] == approx(50)
    assert list(network.flow().current_a) == approx(list(before.flow().current_a))
