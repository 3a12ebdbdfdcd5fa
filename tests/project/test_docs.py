"""The code, the commands and the links in the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from problems import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = {page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in PAGES}


@pytest.mark.parametrize("page", [page for page, blocks in CODE.items() if blocks])
@pytest.mark.slow
def test_the_code_in_the_docs_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(CODE[page])
    exec(code, {})
    printed, promised = capsys.readouterr().out, re.findall(r"^print\(.*  # (.*)", code, re.M)
    assert promised
    assert [line for line in promised if line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_the_shell_commands_of_the_data_page_run_as_printed(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "data.md").read_text("utf-8"), re.S)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euc", "\n".join(blocks)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "The guarantee holds on 1 run of 8,760 steps." in done.stdout
    assert "taken from this year itself" in done.stdout
    rows = pd.read_csv(tmp_path / "year" / "table.csv", index_col=0, thousands=",")
    energy = rows["energy (kWh)"]
    assert energy["perfect foresight"] < energy["spmpc"] < energy["robust"]
    assert rows["mean loss"].max() <= 0.1
    assert "above foresight" in (tmp_path / "report.html").read_text("utf-8")
