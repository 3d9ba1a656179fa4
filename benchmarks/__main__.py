"""Run the named benchmarks, or all, one after another: `python -m benchmarks [NAME...]`."""

import subprocess
import sys

NAMES = (
    "startup",
    "reading",
    "peers",
    "deep",
    "runs",
    "release",
    "adaptive",
    "scale",
    "accuracy",
    "standard",
    "officials",
    "park",
    "pandemics",
    "scenarios",
    "book",
    "capital",
    "records",
    "gate",
    "lasting",
    "remote",
)

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
statuses = []
for name in chosen:
    print(f"\n== {name}", flush=True)
    statuses.append(subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]))
sys.exit(any(statuses))
