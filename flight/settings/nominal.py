"""The controller that the filter follows."""

from typing import Annotated, Literal

from cfsafe.flight.schema import Table, key
from cfsafe.flight.settings.control import Pair
from cfsafe.flight.vectors import Vec3

NominalKind = Literal[
    "hoclf", "circle", "figure8", "csv", "callable", "pilot", "ram", "random", "dive", "resonate", "guard"
]


class NominalSettings(Table, frozen=True):
    """The controller behind the filter. Every kind but `hoclf` takes over at the last waypoint."""

    kind: Annotated[
        NominalKind, key("Which controller; left out, `function` implies `callable`, and `file` implies `csv`")
    ] = "hoclf"
    lambdas: Annotated[Pair, key("HOCLF: λ₁, λ₂ of V̈ ≤ λ₁V + λ₂V̇", "1/s², 1/s")] = (-10.0, -11.0)
    cross_damping: Annotated[float, key("HOCLF: damping across the line to the goal", "1/s", ge=0, le=10)] = 4.0
    duration: Annotated[float, key("How long it flies; `csv` takes its file's", "s", gt=0, le=600)] = 10.0
    center: Annotated[Vec3, key("`circle`, `figure8`: centre of the figure", "m")] = (0.0, 0.0, 1.0)
    radius: Annotated[float, key("`circle`, `figure8`: half the figure's length", "m", gt=0, le=30)] = 1.0
    period: Annotated[float, key("`circle`, `figure8`: time of one lap", "s", ge=0.5)] = 8.0
    file: Annotated[str, key("`csv`: table of t, x, y, z, relative to the scenario")] = ""
    points: Annotated[
        tuple[tuple[float, float, float, float], ...],
        key(
            "`csv`: rows of t, x, y, z; filled from `file`, so that the log holds them",
            "s, m",
            max_length=60_000,
        ),
    ] = ()
    function: Annotated[str, key("`callable`: `file.py:name` or `module:name`")] = ""
    target: (
        Annotated[
            Vec3, key("`ram`: the point to fly at; if left out, the nearest drone or else the first obstacle", "m")
        ]
        | None
    ) = None
    seed: Annotated[int, key("`random`, `dive`, `resonate`: seed of their choices", ge=0)] = 0
    detour: (
        Annotated[bool, key("Steer round obstacles; off, the barrier alone does. Follows `filter.enabled` if left out")]
        | None
    ) = None
    rate: (
        Annotated[
            float,
            key(
                "`callable`: how often it is asked, if not each tick. `csv`: rows a second, if the file has no times",
                "Hz",
                ge=0.5,
                le=1000,
            ),
        ]
        | None
    ) = None
    timeout: (
        Annotated[
            float,
            key("`callable`: lands if an answer takes longer; if left out, 0.5 or two periods", "s", ge=0.01, le=10),
        ]
        | None
    ) = None
    rehearsed_delay: Annotated[
        float, key("`callable`: in a rehearsal, the time that each answer takes to arrive", "s", ge=0, le=10)
    ] = 0.0
    yaws: Annotated[tuple[float, ...], key("`csv`: the heading at each row; filled from `file`", "rad")] = ()
    yaw_rate: Annotated[
        float, key("A figure, `ram`, `dive`, `resonate`: turn steadily at this rate", "rad/s", ge=-9, le=9)
    ] = 0.0

    @property
    def answer_timeout(self) -> float:
        """Seconds that a user's controller may take over one answer."""
        return self.timeout or max(0.5, 2.0 / self.rate if self.rate else 0.0)
