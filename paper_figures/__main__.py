from pathlib import Path

import click
import matplotlib

from spmpc import thesis_figures
from spmpc.cli.common import PATH, Outcome, reporting, study_size
from spmpc.files import make_folder
from spmpc.thesis import Study


@click.command()
@click.option("--out", type=PATH, default="figures", show_default=True, help="The folder.")
@study_size
@reporting
def main(out: Path, runs: int, seed: int) -> Outcome:
    """Write the thesis's table and figures as PDF and PNG, ours beside its values."""
    make_folder(out)
    study = Study.run(runs, seed, progress=True)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        paths = thesis_figures.write(study, out, formats=("pdf", "png"), dpi=300)
    return Outcome(f"{study}\nWrote {len(paths)} files to {out}.", study.to_dict(), study.passed)


if __name__ == "__main__":
    main()
