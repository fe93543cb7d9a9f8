"""Makes `python -m cfsafe` the `cfsafe` command."""

from cfsafe.cli.main import main

if __name__ == "__main__":
    main()
