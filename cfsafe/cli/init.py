"""`cfsafe init`: copies of the shipped settings."""

import os
from pathlib import Path
from typing import Annotated

import typer

from cfsafe.cli.options import JsonOption, print_json

EXAMPLE = "cfsafe init my-lab"


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
    as_json: JsonOption = False,
) -> None:
    """Write the shipped scenarios and vehicles out for editing. Existing files are kept."""
    from cfsafe.flight.files import drafted
    from cfsafe.flight.settings.loading import shipped_folder

    written = []
    kept = []
    sources = [source for kind in ("scenarios", "vehicles") for source in (shipped_folder() / kind).glob("*.*")]
    for source in sorted(sources):
        target = folder / source.parent.name / source.name
        target.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(target):
            kept.append(str(target))
            continue
        with drafted(target) as draft:
            draft.write_bytes(source.read_bytes())
        written.append(str(target))
    if as_json:
        print_json({"written": written, "kept": kept})
        return
    print(*(f"wrote {name}" for name in written), *(f"kept  {name}" for name in kept), sep="\n")
    print(f"Next: cfsafe rehearse {folder / 'scenarios' / 'sphere.toml'}")
