"""Makes `python -m cfsafe` the `cfsafe` command."""

from cfsafe.cli import main

if __name__ == "__main__":
    main()
