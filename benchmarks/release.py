"""The default HMD run beside the first release's, and what its jobs cost."""

from benchmarks.harness import first_release, measured_run, real_zip, work_folder


def main() -> None:
    arguments = real_zip(), "--workers", 2, "--fresh"
    with work_folder() as folder:
        # Before and after, since a shared machine's speed drifts.
        before = measured_run(folder / "now", *arguments)
        release = measured_run(folder / "release", *arguments, code=first_release(folder))
        after = measured_run(folder / "now", *arguments)
    print(f"Now:     {before}\nRelease: {release}\nNow:     {after}")
    print(f"{(before.seconds + after.seconds) / 2 / release.seconds:.2f} of the release's time (mark: 0.55)")
    for name, seconds in after.timings.items():
        print(f"  {name:30}{seconds:7.1f}")


if __name__ == "__main__":
    main()
