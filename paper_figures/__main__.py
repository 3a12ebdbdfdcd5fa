from pathlib import Path
from typing import Any

import click
import matplotlib

from spmpc.cli.common import PATH, Outcome, reporting, study_size
from spmpc.cli.demo import thesis_folder
from spmpc.cli.studies import data_and_days, study_folder
from spmpc.energy import studies
from spmpc.studies import thesis_figures
from spmpc.studies.thesis import ThesisExample

_PRINT: dict[str, Any] = {"formats": ("pdf", "png"), "dpi": 300}


@click.command()
@click.option("--out", type=PATH, default="figures", show_default=True, help="The folder.")
@click.option(
    "--paper",
    "papers",
    type=click.Choice(["all", "office", *studies.NAMES]),
    multiple=True,
    default=["office"],
    show_default=True,
    help="May be repeated. Each energy study gets a folder of its own.",
)
@data_and_days
@study_size
@reporting
def main(
    out: Path, papers: tuple[str, ...], data: Path | None, days: int | None, runs: int, seed: int
) -> Outcome:
    """Write the papers' tables and figures as PDF and PNG, ours beside their values."""
    names = ["office", *studies.NAMES] if "all" in papers else list(dict.fromkeys(papers))
    for name in names:
        if name == "office":
            thesis_folder(out, _PRINT["formats"])
        else:
            studies.check(name, data, days)
            study_folder(out / name)
    texts, paths, found, passed = [], [], dict[str, Any](), True
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        for name in names:
            if name == "office":
                study = ThesisExample.run(runs, seed, progress=True)
                paths += thesis_figures.write(study, out, **_PRINT)
                found, passed = found | study.to_dict(), study.passed
                texts.append(str(study))
            else:
                result = studies.run(name, data, days, progress=True)
                paths += studies.write(result, out / name, **_PRINT)
                found[name] = result.summary
                texts.append(str(result))
    return Outcome("\n\n".join(texts) + f"\nWrote {len(paths)} files to {out}.", found, passed)


if __name__ == "__main__":
    main()
