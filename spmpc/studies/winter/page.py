"""A winter's files: the table, the HTML page, the runs, the log and the models."""

from pathlib import Path

from spmpc.base.files import write_texts
from spmpc.control.output.report import PROMISE
from spmpc.plots.output import account_figure, model_figure
from spmpc.reports.csv_export import as_csv, save_csv
from spmpc.reports.html import element, picture, table, verdict, write_page
from spmpc.reports.html_report import report_parts
from spmpc.studies.winter.study import OURS, WinterStudy


def file_names(zones: list[str]) -> list[str]:
    models = (f"model-{zone}.json" for zone in zones)
    return ["table.txt", "table.csv", "report.html", "runs.csv", "office-log.csv", *models]


def write(study: WinterStudy, folder: Path, command: str) -> None:
    texts = {"table.txt": f"{study}\n", "table.csv": as_csv(study.rows())}
    write_texts(folder, texts | {"office-log.csv": study.log.to_csv()})
    others = dict(study.winters)
    save_csv(ours := others.pop(OURS), folder / "runs.csv")
    parts = [
        verdict(study.verdict, not study.passed),
        element("p", PROMISE),
        table(*study.rows()),
        *report_parts(ours, others, command, notes=study.notes()),
    ]
    for zone, model, report in zip(
        study.office.building.zones, study.models, study.reports, strict=True
    ):
        model.save(folder / f"model-{zone}.json")
        parts += [
            element("h2", zone),
            element("pre", str(report).removesuffix(PROMISE)),
            picture("The account", account_figure(report)),
            picture("The model, on held-out days", model_figure(model, model.outputs[0])),
        ]
    write_page(folder / "report.html", "A winter in EnergyPlus", parts)
