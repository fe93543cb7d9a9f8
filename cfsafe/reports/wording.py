"""A verification in words, for the terminal and the report alike."""

from cfsafe.cli.options import Exit
from cfsafe.flight.analysis.verification.separation import FleetVerification
from cfsafe.flight.analysis.verification.verdict import UnverifiedInterval, Verdict, Verification

EXITS = {Verdict.SAFE: Exit.SAFE, Verdict.VIOLATED: Exit.VIOLATED, Verdict.INCONCLUSIVE: Exit.INCONCLUSIVE}
_MAX_LINES = 12  # of notes, and of barriers


def flight_exit(verdict: Verdict, completed: bool) -> Exit:
    """The exit code of a flight. That it was cut short comes first, unless it also broke a barrier."""
    return EXITS[verdict] if completed or verdict is Verdict.VIOLATED else Exit.NOT_COMPLETED


def label(result: Verification) -> str:
    """The verdict in capitals. A flight that was cut short never has the label of one that went well."""
    return "SAFE, but NOT COMPLETED" if _is_safe_but_cut_short(result) else result.verdict.upper()


def tone(result: Verification) -> str:
    """The verdict whose colour a result takes. A safe flight that was cut short takes that of a warning."""
    return Verdict.INCONCLUSIVE if _is_safe_but_cut_short(result) else result.verdict


def _is_safe_but_cut_short(result: Verification) -> bool:
    return result.verdict is Verdict.SAFE and result.completed is False  # it is None for another tool's log


def headline(result: Verification) -> str:
    """The line that every view leads with: whether it was safe, how it ended, and how near it came."""
    return f"{label(result)}: {gist(result)}"


def gist(result: Verification) -> str:
    """How a flight ended and how near it came, without the verdict."""
    sampled = f"least clearance {100 * result.min_clearance:.1f} cm at the samples"
    if result.verdict is not Verdict.VIOLATED:
        sampled += f", {certified(result.certified_clearance)} certified between them"
    if result.ending:
        return f"{result.ending}; {sampled}"
    return f"{sampled}; the flight was completed" if result.completed else sampled


def json_verdict(result: Verification) -> dict[str, object]:
    """The keys that every JSON leads with."""
    return {"verdict": result.verdict, "end_reason": result.end_reason, "completed": result.completed}


def certified(clearance: float, unit: str = " cm") -> str:
    """A certified clearance in cm, or "none": a bound below 0 shows nothing, and after a long gap it is huge."""
    return f"{100 * clearance:.1f}{unit}" if clearance > 0 else "none"


def basis(result: Verification) -> str:
    """The samples and the assumptions on which a verdict rests."""
    assumed = result.assumptions
    return (
        f"Judged on {result.source}: {result.samples} samples in {result.duration:.1f} s, assuming at most"
        f" {assumed.max_acceleration:g} m/s² and {1e3 * (assumed.position_uncertainty or 0.0):.0f} mm of position error"
        f" ({result.uncertainty_basis})."
    )


def separation(result: FleetVerification) -> str:
    """How near any two drones came."""
    sampled = 100 * (result.min_separation or 0.0)
    bound = certified(result.certified_separation or 0.0)
    return f"Least separation: {sampled:.1f} cm beyond the ellipsoid at the samples, {bound} certified between them."


def _when(doubt: UnverifiedInterval) -> str:
    return "" if doubt.start is None else f" from {doubt.start:.2f} to {doubt.end:.2f} s"


def notes(result: Verification) -> list[str]:
    """A line for each violation, then one for each reason for doubt."""
    lines = [
        f"{barrier.name} violated at {hit.start:.2f} s for {hit.duration:.2f} s, {100 * hit.depth:.1f} cm deep"
        for barrier in result.barriers
        for hit in barrier.violations
    ]
    lines += [f"in doubt{_when(doubt)}: {doubt.reason}" for doubt in result.doubts if doubt.reason != result.ending]
    for barrier in result.barriers:
        lines += [f"{barrier.name} in doubt{_when(doubt)}: {doubt.reason}" for doubt in barrier.doubts]
    if len(lines) <= _MAX_LINES:
        return lines
    return [*lines[:_MAX_LINES], f"and {len(lines) - _MAX_LINES} more; --json lists them"]


def describe(result: Verification) -> str:
    """The whole verification, as the terminal shows it."""
    lines = [headline(result), basis(result)]
    if isinstance(result, FleetVerification) and result.min_separation is not None:
        lines.append(separation(result))
    width = max(14, *(len(barrier.name) + 2 for barrier in result.barriers))
    for barrier in sorted(result.barriers, key=lambda barrier: barrier.min_clearance)[:_MAX_LINES]:
        closest = f"{100 * barrier.min_clearance:8.1f} cm at {barrier.min_clearance_time:.2f} s"
        lines.append(f"  {barrier.name:{width}}{barrier.verdict:14}{closest}")
    lines += [f"  {note}" for note in notes(result)]
    lines += [f"  {'ok  ' if finding.ok else 'note'} {finding.name}: {finding.detail}" for finding in result.findings]
    return "\n".join(lines)
