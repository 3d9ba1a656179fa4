"""The default run: simulated; real on two workers; again unchanged; and real on one worker."""

from benchmarks.harness import measured_run, real_zip, work_folder


def main() -> None:
    data = real_zip()
    with work_folder() as folder:
        print("Simulated world:", measured_run(folder / "simulated", "--workers", 2, "--fresh"), flush=True)
        two = measured_run(folder / "default", data, "--workers", 2, "--fresh")
        print("Two workers:    ", two, flush=True)
        again = measured_run(folder / "default", data, "--workers", 2)
        print(
            "Unchanged:      ",
            again,
            f"= {again.seconds / two.seconds:.1%} of the first (mark: 5%)",
            flush=True,
        )
        one = measured_run(folder / "one", data, "--workers", 1, "--fresh")
        print("One worker:     ", one, f"= {one.seconds / two.seconds:.2f}x two workers' time (mark: 1.6x)")


if __name__ == "__main__":
    main()
