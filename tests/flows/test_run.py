"""`mortality run` with nothing configured: its own Prefect server and its own cluster."""

import signal
import socket
import subprocess
from contextlib import ExitStack, suppress

import httpx
import pytest

import mortality as mt
from mortality.store.results import find_run, read_manifest
from tests.flows.processes import alive, finished, mortality, until


def test_a_run_is_quiet_stays_on_loopback_and_leaves_nothing_behind(case, switches, tmp_path):
    out, home, scratch = (tmp_path / name for name in ("out", "home", "scratch"))
    home.mkdir(), scratch.mkdir()
    switches.set("stall-A")
    with ExitStack() as stack:
        with suppress(OSError):  # taken already, which serves as well
            stack.enter_context(socket.create_server(("127.0.0.1", 8787)))
        env = {"HOME": str(home), "TMPDIR": str(scratch), **switches.env}
        run = stack.enter_context(mortality(*case.run(out, "--workers", 2), **env))
        dashboard = run.says(r"Dask dashboard: (\S+)")[1]
        run.until(switches.stalled_worker, "the fit of A")
        # lc_svd must not wait behind naive while the other worker idles.
        run.until(lambda: len(list(out.glob("cache/*"))) == case.units // 2, "the fits of lc_svd")
        assert httpx.get(dashboard, timeout=60).status_code == 200
        assert run.listening() == {"127.0.0.1"}
        family = run.family()
        switches.clear()
        output = run.ends()
    case.assert_same_numbers(out)
    assert output.splitlines()[-1] == f"Report: {find_run(out) / 'report.html'}"
    assert "Prefect: a temporary server" in output
    assert "lc_svd" in output and len(output.splitlines()) < 20
    assert not any(word in output for word in ("INFO", "WARNING", "Warning: ", "ERROR", "distributed."))
    timings = read_manifest(find_run(out))["timings"]
    assert timings["workers"] == 2 and 0 < timings["worker_busy"] < 2 * timings["compute"]
    until(lambda: not alive(family), "the children's end")
    assert not (home / ".prefect").exists() and not list(scratch.iterdir())

    with mortality(*case.run(out)) as again:
        again.until(lambda: again.family() or again.process.poll() is not None, "its end", every=0.01)
        assert not again.family()
        assert f"0 units fitted, {case.units} reused" in again.ends()


@pytest.mark.slow
def test_one_worker_and_two_give_the_same_numbers_on_the_simulated_world(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("[options.deep6]\nepochs = 2\n")
    flags = "--models=lc_poisson,acf_region,deep6", "--ages=60-79", "--years=1995-2019", "--origins=2009"
    for count in (1, 2):
        out = tmp_path / str(count)
        output = finished("run", *flags, "--paths=100", "--config", config, "--out", out, "--workers", count)
        assert "simulated" in output.splitlines()[0] and "simulated" in output.splitlines()[-1]
    with mt.open_results(tmp_path / "1") as one, mt.open_results(tmp_path / "2") as two:
        assert one["forecast"]["rate"].isel(year=-1).notnull().all()
        for node in ("forecast", "backtest", "scores", "parameters/deep6"):
            assert one[node].to_dataset().equals(two[node].to_dataset()), node


@pytest.mark.slow
def test_a_driver_killed_while_fitting_and_while_writing_loses_nothing(case, earlier, switches):
    before, command = find_run(earlier), case.run(earlier, "--workers=2", "--interest=0.02")

    def kill_when(condition, what):
        with mortality(*command, **switches.env) as run:
            run.says("Dask dashboard")
            run.until(condition, what, every=0.005)
            run.process.send_signal(signal.SIGSTOP)
            family = run.family()
            run.process.kill()
            assert len(family) >= 4
            until(lambda: not alive(family), "the orphans' end")
        assert find_run(earlier) == before and list(earlier.glob("runs/*")) == [before]
        case.assert_same_numbers(earlier)
        return {path: path.stat().st_mtime_ns for path in earlier.glob("cache/*")}

    switches.set("stall-A")
    kept = kill_when(lambda: len(list(earlier.glob("cache/*"))) == case.units // 2, "the fits of lc_svd")
    switches.clear()
    later = kill_when(
        lambda: any(earlier.glob(".mortality-draft/*/results.zarr/forecast/rate/0*")), "the writing"
    )
    assert kept.items() < later.items()
    assert f"0 units fitted, {case.units} reused" in finished(*command)
    assert find_run(earlier) != before and not (earlier / ".mortality-draft").exists()


@pytest.mark.slow
def test_two_runs_at_once_take_turns(case, switches, tmp_path):
    switches.set("stall-A")
    command = case.run(tmp_path, "--workers", 1)
    with mortality(*command, **switches.env) as one, mortality(*command, **switches.env) as two:
        until(lambda: "Waiting for another run" in one.output + two.output, "one of them to wait")
        switches.clear()
        one.ends(), two.ends()
    runs = sorted(tmp_path.glob("runs/*"))
    assert [read_manifest(run)["units"]["fitted"] for run in runs] == [case.units, 0]
    assert find_run(tmp_path) == runs[1]
    for run in runs:
        case.assert_same_numbers(run)


@pytest.mark.slow
def test_ctrl_c_stops_everything_without_a_traceback(case, earlier, switches):
    switches.set("stall-A")
    with mortality(*case.run(earlier, "--workers", 1), **switches.env) as run:
        run.until(switches.stalled_worker, "the fit of A")
        family = run.family()
        run.process.send_signal(signal.SIGINT)
        run.ends(130)
    until(lambda: not alive(family), "the children's end")
    assert len(list(earlier.glob("runs/*"))) == 1


@pytest.fixture
def small_disk(tmp_path):
    try:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", tmp_path], check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot mount a small tmpfs here, which needs root on Linux")
    yield
    subprocess.run(["umount", tmp_path], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("room", [20_000, 1_200_000], ids=["at once", "late"])
def test_a_full_disk_gives_a_clear_error_and_leaves_earlier_runs_whole(case, small_disk, earlier, room):
    before, ballast = find_run(earlier), earlier.parent / "ballast"
    with suppress(OSError), ballast.open("wb", buffering=0) as file:
        while file.write(bytes(65536)):
            pass
    with ballast.open("r+b") as file:
        file.truncate(ballast.stat().st_size - room)
    output = finished(*case.run(earlier, "--workers", 1), status=1)
    assert "No space left on device" in output and output.splitlines()[-1].startswith("Error: Cannot write")
    assert list(earlier.glob("runs/*")) == [before] and not (earlier / ".mortality-draft").exists()
    case.assert_same_numbers(earlier)


def test_the_command_holds_a_run_only_if_it_is_given_the_gate(case, earlier, tmp_path):
    first, data = find_run(earlier), tmp_path / "data.csv"
    data.write_text(
        "".join(line for line in case.data.read_text().splitlines(True) if not line.startswith("C,"))
    )
    output = finished(*case.run(earlier, data, "--gate"), status=3)
    assert "Error [held]" in output and "[lost_population] C" in output and find_run(earlier) == first
    assert "nothing is fitted" in finished(*case.run(earlier, data, "--gate"), status=3)
    assert len(list((earlier / "runs").iterdir())) == 2
    finished(*case.run(earlier, data))
    assert find_run(earlier) != first
