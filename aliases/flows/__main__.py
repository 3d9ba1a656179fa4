"""`python -m flows`. This folder has no `__init__.py`, so that it never hides a user's own `flows`."""

from mortality_flows.cli import main

if __name__ == "__main__":
    main()
