"""Where the modules of earlier releases went. Their old paths still import."""

from invariant.base.old_paths import OldPaths

OLD_PATHS = OldPaths(
    {
        ("spmpc", "spmpc.base"): "errors files limits periodic schedule=schedule+clock "
        "sheet=tables.cells+tables.table text=text+clock",
        (
            "spmpc",
            "spmpc.model",
        ): "atoms bill=stage_cost constraint costs labels laws lifting losses "
        "office persistence=error_states phase problem system tightening",
        ("spmpc", "spmpc.sets"): "fingerprint sets=computation+explicit sets_file=storage stages "
        "terminal=implicit",
        ("spmpc", "spmpc.control"): "controller controller_file=storage counter recovery",
        ("spmpc.mpc", "spmpc.control.mpc"): "explicit form=formulation implicit "
        "modelled=cvxpy_plan objective plan=plan_rows+prediction solver",
        ("spmpc.data", "spmpc.data"): "series=grid+resampling",
        ("spmpc.data", "spmpc.base.tables"): "stamps=stamps+zones",
        ("spmpc", "spmpc.simulation"): "audit=audit+evidence checkpoint estimate replays report "
        "runs simulation=monte_carlo+validation study=closed_loop sweeps workers",
        ("spmpc", "spmpc.problem_files"): "problem_file=reader problem_schema=schema shorthand "
        "template",
        ("spmpc.plots", "spmpc.plots"): "_runs=trajectories _sets=geometry _sweep=savings",
        ("spmpc", "spmpc.reports"): "page=html_report+csv_export",
        ("spmpc", "spmpc.studies"): "thesis thesis_figures",
        ("spmpc.reports", "spmpc.studies"): "office_year thesis thesis_figures",
        ("spmpc.reports.winter", "spmpc.studies.winter"): "page plant policies search study task",
        ("spmpc.control", "spmpc.model"): "forecasters",
        ("spmpc.control.mpc", "spmpc.control"): "situation=admissible+protocol",
        ("spmpc.energy.lp", "spmpc.energy.lp"): "blame=infeasibility",
        ("spmpc.energy", "spmpc.energy.base"): "parameters profiles",
        ("spmpc.energy", "spmpc.energy.lp"): "lp=program",
        ("spmpc.energy", "spmpc.energy.assets"): "identification",
        ("spmpc.energy", "spmpc.energy.site"): "planning plant run site",
        ("spmpc.energy", "spmpc.energy.microgrid"): "outlook=forecast_windows "
        "scheduler=scheduler+operation sizing",
        ("spmpc.energy.services", "spmpc.energy.network"): "network pandapower_net powerflow "
        "tables",
        ("spmpc.energy.services", "spmpc.energy.reserve"): "bid feeder following limits model "
        "offer policies portfolio replay robust scenario signals",
        ("spmpc.energy.services", "spmpc.energy.delivery"): "copula delivery=record tracking",
        ("spmpc.energy.services", "spmpc.model"): "kalman",
    },
    {"spmpc.thesis": "Study=ThesisExample", "spmpc.energy.lp": "Program=SparseProgram"},
)
