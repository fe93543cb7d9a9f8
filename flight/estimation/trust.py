"""The two tests on a pose's innovation, and what follows from them. docs/maths.md gives their false-alarm rates."""

import math

from cfsafe.flight.estimation.motion import ERROR_MEMORY, SIGMAS, Innovation, Motion
from cfsafe.flight.estimation.source import SourceNoise
from cfsafe.flight.records import SAMPLE_PERIOD, Event
from cfsafe.flight.vectors import ZERO, Vec3, add, clamped

_UNLIKELY = 21.0  # χ² with three degrees of freedom passes this once in 10,000
_RARE = 14.2  # this as often as three standard deviations
_UNUSUAL = 7.8  # this once in 20
# By source, three times the mean χ² of a run in the twin's worst healthy flights, and the m/s that such a run may pull
# the velocity by. Lighthouse gets more, as no known fault makes it run away while it reports a small σ.
_USUAL = {"mocap": (3.0, 0.3), "onboard": (1.5, 0.3), "lighthouse": (5.0, 1.0)}
_EPISODE = 2.5  # s; of corrections older than this, more would be undone rightly made than wrongly
_RUN_MEMORY = 0.3  # s over which innovations are summed; about the time in which the filter would absorb them
_LARGEST_STEP = 0.5  # m; a lasting jump beyond this is a lost position, not a shifted one
_GYRO_SLIP = math.radians(5)  # a standard deviation; NanoBench's overloaded radio gave 10°


class Trust:
    """Gives the filter those poses that pass. After a run that did not, a track must first keep step with it."""

    def __init__(self, motion: Motion, noise: SourceNoise, source: str, timeout: float) -> None:
        self.refusal = ""
        self.is_refuted = self._was_sound = False  # for the rest of the flight; before the newest refusal
        self.steps = ZERO  # m, their sum
        self.drift = 0.0  # χ² of the newest run of innovations
        self._motion, self._noise, (self._usual, self._largest_pull) = motion, noise, _USUAL[source]
        self._is_mocap = source == "mocap"
        # How long a doubted track must keep step: mocap's well within the time-out, and an onboard one for a swing.
        self._probation = 0.4 * timeout if self._is_mocap else _RUN_MEMORY
        self._believed = self._miss = self._run = ZERO  # the last believed pose, its innovation, and their fading sum
        self._run_variance = 0.0  # of that sum, over the variance of one
        self._suspicion = 0.0  # CUSUM of `drift`, in s
        self._refused_at, self._explained = math.inf, 0.0  # s, and the m of a miss that meant nothing then
        self._in_step: tuple[float, Vec3] | None = None  # since when, and the innovation then

    @property
    def has_failed(self) -> bool:
        """More than a lone outlier has been refused, or the track drifts."""
        return self.is_refuted or self._in_step is not None or self.drift > _UNUSUAL

    @property
    def _is_direct(self) -> bool:
        """Mocap measures the position itself, unlike an onboard filter. At first or after a step its axes may err."""
        return self._is_mocap and self._motion.is_aligned and self.steps == ZERO

    def refuse(self, what: str, t: float, events: list[Event]) -> None:
        if not self.refusal:
            self._refused_at, self.refusal, self._was_sound = t, f"ignored {what}", not self._noise.is_diluted
            self._explained = SIGMAS * math.hypot(self._motion.spread, self._noise.error)
            events.append(Event(t, "position_outlier", self.refusal))

    def offer(self, t: float, position: Vec3, dt: float, events: list[Event]) -> bool:
        """Whether the pose was believed. `dt` is the time since the one before."""
        motion, noise = self._motion, self._noise
        innovation = motion.innovation(t, position, noise.jitter)
        miss, keep = innovation.miss, math.exp(-dt / _RUN_MEMORY)
        if self._in_step is not None:
            return self._take_back(t, position, miss, *self._in_step, events)
        run, variance = add(miss, self._run, keep), 1.0 + keep * keep * self._run_variance
        drift = max(innovation.chi_squared(run) / variance, innovation.chi_squared(miss))
        # An onboard filter smooths a jump, which then shows only in the run. So does the bend of a poor room.
        is_smoothed = not (self._is_direct or noise.is_diluted)
        if (drift if is_smoothed else innovation.chi_squared(add(miss, self._miss, -keep))) > _UNLIKELY:
            self.refuse(f"a position {math.hypot(*miss):.2f} m off", t, events)
            if t - self._refused_at > SIGMAS * SAMPLE_PERIOD:
                motion.undo()
                self._miss, self._run, self._run_variance, self._in_step = ZERO, ZERO, 0.0, (t, miss)
            return False
        self._run, self._run_variance, self.drift = run, variance, drift
        self._suspicion = clamped(self._suspicion + dt * (drift / self._usual - 1.0), 0.0, ERROR_MEMORY)
        kept = math.exp(-dt / _EPISODE) if self._suspicion and not noise.is_diluted else keep  # of what may be undone
        if self._suspicion and self._is_pulled_too_far():
            motion.undo()
            self.refusal, self.is_refuted = "", True
            self.refuse("positions that drift from what the drone feels", t, events)
            return False
        if drift > (_UNLIKELY if self._is_direct else _UNUSUAL):
            innovation = self._allow_for_drift(t, position, keep)
        motion.correct(innovation, kept)
        noise.learn(math.dist(miss, self._miss), dt)
        self.refusal, self._believed, self._miss = "", position, miss
        return True

    def _is_pulled_too_far(self) -> bool:
        """Hard manoeuvres and lost samples leave the senses wrong, and then a sound track has far to pull."""
        motion = self._motion
        speed, tilt = motion.recent_pull
        if self._is_direct:
            return tilt > SIGMAS * _GYRO_SLIP
        if speed <= self._largest_pull or self._noise.is_diluted:
            return False
        # At take-off, the unknown heading and the floor's blows would explain any pull, but not that the misses go on.
        return motion.pull_chi_squared > _RARE or (not motion.is_aligned and self.drift > _UNUSUAL)

    def _allow_for_drift(self, t: float, position: Vec3, keep: float) -> Innovation:
        """One of the two errs more than was thought. Beside mocap that is the gyro; else it is the onboard filter."""
        motion, noise = self._motion, self._noise
        if self._is_direct:
            motion.doubt_senses(_GYRO_SLIP, 0.5 * _RUN_MEMORY)
            self._run = ZERO
        else:  # a little, unless the source itself warns of its error, or a step would pass for noise
            most = math.inf if noise.is_diluted else min(noise.error / keep, 2.0 * noise.reported)
            motion.doubt_error(noise.raise_to(min(noise.error * math.sqrt(self.drift / _UNUSUAL), most)))
        return motion.innovation(t, position, noise.jitter)

    def _take_back(self, t: float, position: Vec3, miss: Vec3, since: float, first: Vec3, events: list[Event]) -> bool:
        motion, noise, lasted, size = self._motion, self._noise, t - since, math.hypot(*miss)
        wander = noise.reported * math.sqrt(0.125 + 2.0 * lasted)  # the jitter of two poses, and the slow error's way
        if math.dist(miss, first) > SIGMAS * math.hypot(wander, motion.speed_spread * lasted):
            self._in_step = t, miss
            return False
        if lasted < self._probation:
            return False
        # A track is held to what was possible when it was first refused, however long it waits.
        beyond = math.hypot(*add(self.steps, miss)) - _LARGEST_STEP
        has_stood_still = math.dist(position, self._believed) < 0.5 * size  # so it is the drone that has moved
        if size > self._explained and (beyond > self._explained or has_stood_still):
            return False
        if size > max(self._explained, motion.spread, SIGMAS * noise.reported) and self._was_sound:
            self.steps = add(self.steps, miss)
            events.append(Event(t, "position_jump", f"the position stepped by {size:.2f} m"))
        else:
            noise.raise_to(size / 2.0)
        motion.move_to(add(position, motion.velocity, motion.time - t), noise.error)
        self._in_step, self.refusal, self.drift, self._suspicion = None, "", 0.0, ERROR_MEMORY
        return True
