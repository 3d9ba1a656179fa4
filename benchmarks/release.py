"""The default HMD run and its unchanged rerun, beside those of an earlier release, and what the run's jobs cost."""

from pathlib import Path
from statistics import median

from benchmarks.harness import EARLIER_RELEASE, Measured, earlier_release, measured_run, real_zip, work_folder

RUN_MARK = 0.6
RERUN_MARK = 0.4
_RERUNS = 3


def arguments(folder: Path, precision: str) -> tuple[object, ...]:
    config = folder / f"{precision}.toml"
    config.write_text(f'[options.deep6]\nprecision = "{precision}"\n')
    return real_zip(), "--workers", 2, "--config", config


def fresh_runs(folder: Path, release: Path, precision: str, mark: float | None) -> Measured:
    """Run this code before and after the release, since a shared machine's speed drifts. Returns the last run."""
    flags = (*arguments(folder, precision), "--fresh")
    before = measured_run(folder / f"now-{precision}", *flags)
    earlier = measured_run(folder / f"release-{precision}", *flags, code=release)
    after = measured_run(folder / f"now-{precision}", *flags)
    print(f"The default run in {precision}\n  Now:     {before}\n  Release: {earlier}\n  Now:     {after}")
    print_ratio((before.seconds + after.seconds) / 2 / earlier.seconds, mark)
    return after


def unchanged_reruns(folder: Path, release: Path, precision: str) -> None:
    """Repeat the runs that `fresh_runs` left, in turns."""
    flags = arguments(folder, precision)
    ratios = []
    print("The unchanged rerun")
    for _ in range(_RERUNS):
        now = measured_run(folder / f"now-{precision}", *flags)
        earlier = measured_run(folder / f"release-{precision}", *flags, code=release)
        print(f"  Now: {now.seconds:5.1f} s; release: {earlier.seconds:5.1f} s")
        ratios.append(now.seconds / earlier.seconds)
    print_ratio(median(ratios), RERUN_MARK)


def print_ratio(ratio: float, mark: float | None) -> None:
    against = f" (mark: {mark})" if mark else ""
    print(f"  {ratio:.2f} of the time of commit {EARLIER_RELEASE}{against}", flush=True)


def has_bfloat16() -> bool:
    import torch

    from mortality.models.networks.hardware import find_precision

    return find_precision("auto", torch.device("cpu")) == torch.bfloat16


def main() -> None:
    with work_folder() as folder:
        release = earlier_release(folder)
        single = fresh_runs(folder, release, "float32", RUN_MARK)
        for name, seconds in single.timings.items():
            print(f"    {name:30}{seconds:7.1f}")
        unchanged_reruns(folder, release, "float32")
        if has_bfloat16():
            fresh_runs(folder, release, "bfloat16", mark=None)
        else:
            print("This CPU would have to emulate bfloat16, so that run is left out.")


if __name__ == "__main__":
    main()
