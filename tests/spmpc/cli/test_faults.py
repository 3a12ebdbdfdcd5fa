"""Commands under Ctrl-C, killed processes and outputs that cannot be written."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner
from commands import ATOMS, run
from problems import ROOT

import spmpc
from paper_figures.__main__ import main as figures
from spmpc.cli import main

pytestmark = pytest.mark.usefixtures("scratch")

WORK = [
    "spmpc.load_problem",
    "spmpc.cli.measured.chosen_series",
    "spmpc.cli.commands.write_template",
    "spmpc.studies.thesis.ThesisExample.run",
    "spmpc.energy.studies.run",
    "spmpc.cli.identify.chosen_series",
]
COMMANDS = {
    "compare": [ATOMS],
    "demo": [],
    "fit": ["s.csv"],
    "identify": ["s.csv", "--output", "y", "--input", "u"],
    "init": [],
    "replay": [ATOMS, "s.csv"],
    "sets": [ATOMS],
    "simulate": [ATOMS],
    "study": ["marina", "--out", "o"],
    "verify": [ATOMS, "--sets", "s.json"],
}


def ctrl_c(*_, **__):
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def keyboard():
    """Tests that were started in the background ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("name", main.commands)
def test_ctrl_c_is_status_130(name, monkeypatch, keyboard):
    for each in WORK:
        monkeypatch.setattr(each, ctrl_c)
    result = run(name, *COMMANDS[name], "--json", status=130)
    assert json.loads(result.stdout)["error"] == "interrupted"


def test_ctrl_c_that_a_library_turns_into_another_error(monkeypatch, keyboard):
    def read(_):
        with contextlib.suppress(KeyboardInterrupt):
            ctrl_c()
        raise spmpc.InputError("is damaged")

    monkeypatch.setattr(spmpc, "load_problem", read)
    run("sets", ATOMS, status=130)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_crash_is_not_taken_for_a_no(monkeypatch):
    monkeypatch.setattr(spmpc, "load_problem", lambda _: 1 / 0)
    result = CliRunner().invoke(main, ["sets", str(ATOMS)])
    assert (result.exit_code, "ZeroDivisionError" in result.stderr) == (2, True)


def family(leader):
    """The living processes of the leader's session, with their command lines."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.getsid(int(folder.name)) == leader and (line := (folder / "cmdline").read_text()):
                found[int(folder.name)] = line
    return found


def wait_until(condition, seconds):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")
@pytest.mark.parametrize(
    ("event", "status"), [("ctrl-c", 130), ("parent killed", -9), ("worker killed", 2)]
)
def test_workers_end_with_their_parent(event, status, keyboard):
    study = "--jobs 2 --runs 10000000 --steps 50 --checkpoint kept"
    command = [sys.executable, "-m", "spmpc", "simulate", ATOMS, *study.split()]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with Path("errors").open("w") as errors:
        parent = subprocess.Popen(command, env=environment, stderr=errors, start_new_session=True)
    try:
        wait_until(lambda: len(list(Path().glob("kept/runs-*"))) > 4, 120)
        workers = [pid for pid, line in family(parent.pid).items() if "LokyProcess" in line]
        assert len(workers) == 2
        if event == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)  # as a terminal sends it
        else:
            os.kill(parent.pid if event == "parent killed" else workers[0], signal.SIGKILL)
        assert parent.wait(30) == status
        wait_until(lambda: not family(parent.pid), 10)
        assert "Traceback" not in Path("errors").read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(parent.pid, signal.SIGKILL)
        parent.wait()


@pytest.fixture
def no_work(monkeypatch):
    work = "spmpc.compute_sets", "spmpc.simulate", "spmpc.studies.office_year.OfficeYear.run"
    for each in (*work, WORK[1], *WORK[3:]):
        monkeypatch.setattr(each, lambda *_, **__: pytest.fail("the work began"))


@pytest.fixture
def full_disk():
    """No file may grow, which holds for root too."""
    resource = pytest.importorskip("resource")

    @contextlib.contextmanager
    def limited():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


OUTPUTS = [
    ["sets", ATOMS, "--out"],
    *(["simulate", ATOMS, flag] for flag in ("--out", "--report", "--csv", "--checkpoint")),
    *(["replay", ATOMS, "s.csv", flag] for flag in ("--out", "--report", "--csv")),
    ["fit", "s.csv", "--out"],
    ["compare", ATOMS, "--out"],
    ["compare", "--bank", "--out"],
    ["init"],
    ["demo", "--out"],
    ["demo", "--weather", "--out"],
    ["study", "marina", "--out"],
]


@pytest.mark.parametrize("command", OUTPUTS)
def test_an_output_that_cannot_be_written_is_refused_before_the_work(command, no_work, full_disk):
    with full_disk():
        assert "out: cannot be written" in run(*command, "out", status=2).stderr
    Path("loop").symlink_to("loop")
    Path("astray").symlink_to("nowhere/file")
    for path in ("loop", "astray", "n" * 300):
        assert f"{path}: cannot be" in run(*command, path, status=2).stderr
    assert not list(Path().rglob("*.partial"))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["demo"], "figure-3.6.png"),
        (["demo"], "validation.txt"),
        (["study", "marina"], "table.txt"),
    ],
)
def test_a_name_that_is_taken_within_the_folder(command, name, no_work):
    Path("out", name).mkdir(parents=True)
    assert "it is a folder" in run(*command, "--out", "out", status=2).stderr


def test_the_folder_of_the_last_paper_is_checked_before_the_first_is_run(no_work):
    Path("marina").touch()
    result = CliRunner().invoke(figures, ["--paper", "office", "--paper", "marina", "--out", "."])
    assert (result.exit_code, "marina: cannot be made a folder" in result.stderr) == (2, True)


def test_a_locked_file_is_refused_before_the_work(no_work, monkeypatch):
    def locked(path, *others, true=os.open):
        if Path(path).name == "s.json":
            raise OSError(errno.EPERM, "Operation not permitted")
        return true(path, *others)

    Path("s.json").touch()
    monkeypatch.setattr(os, "open", locked)
    assert "not permitted" in run("sets", ATOMS, "--out", "s.json", status=2).stderr


def test_a_checkpoint_need_be_writable_only_if_batches_are_missing(full_disk):
    study = "simulate", ATOMS, "--checkpoint", "kept", "--steps", 5, "--runs"
    expected = run(*study, 3).stdout
    with full_disk():
        assert run(*study, 3).stdout == expected
        assert "kept: cannot be written" in run(*study, 4, status=2).stderr
