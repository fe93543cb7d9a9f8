"""How far the position source errs: from pose to pose, and slowly."""

import math

from cfsafe.flight.estimation.motion import ERROR_MEMORY
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario

_UNDERSTATED = 4.0  # the slow error over the jitter; Bitcraze's Lighthouse flights have 12 mm at a σ of 3 mm
_SOUND_SIGMA = 0.0022  # m, as with two stations in good view on the firmware
_DILUTED = 12.0  # the error over σ beyond that; in Bitcraze's flights a dropout gave 9 to 20 cm at a σ of 2 cm
_SLIP_ERROR = 0.5  # m/rad on the twin: where the rays hardly cross, range comes from the deck's apparent width
_ROUGHNESS = 0.005  # m per m/s: that error belongs to the place, so it changes faster in fast flight


class SourceNoise:
    """The drone's own filter knows nothing of the room, so the σ that it reports is scaled up."""

    def __init__(self, scenario: Scenario, first: Pose) -> None:
        self._least = 2.0 * max(scenario.vehicle.position_noise, 1e-3)  # telemetry is rounded to millimetres
        self._usual = max(first.sigma, _SOUND_SIGMA) if scenario.position.source == "onboard" else _SOUND_SIGMA
        self._roughness = _ROUGHNESS * (scenario.position.source == "lighthouse")
        self._scatter = 0.0  # m², of the innovations from one to the next
        self.reported = self.error = 0.0  # m, σ of the slow error: by this pose, and with the fading past
        self.is_coasting = self.is_diluted = False  # the latter: it has lately reported twice its usual error
        self._sigma, self._diluted_for = first.sigma, 0.0
        self.report(first.sigma, 0.0, 0.0, 0.0)

    @property
    def jitter(self) -> float:
        return max(self.error / _UNDERSTATED, 0.5 * self._least)

    def report(self, sigma: float, slip: float, speed: float, dt: float) -> float:
        """Take in a pose's σ, and by how much its heading has slipped. Returns the variance that the error gains."""
        if sigma != self._sigma:  # a filter that only grows less sure has measured nothing, and has nothing to tell
            self._sigma, self.is_coasting = sigma, sigma > max(self._sigma, 2.0 * self._usual)
        # Of a system that is coarse even at rest, that σ is taken at its word.
        usual, excess = max(_UNDERSTATED * min(sigma, _SOUND_SIGMA), min(sigma, self._usual)), sigma - self._usual
        if excess > 0.0:
            slip = max(min(abs(slip), 0.3), 0.3 * abs(slip))  # the harm levels off at 17°, and grows again past 60°
            usual += math.hypot(_DILUTED * excess, _SLIP_ERROR * slip * min(excess / _SOUND_SIGMA, 1.0))
        self._diluted_for = ERROR_MEMORY if usual > 2.0 * _UNDERSTATED * self._usual else self._diluted_for - dt
        self.is_diluted = self._diluted_for > 0.0
        error = self.reported = max(usual + self._roughness * speed, _UNDERSTATED * self._scatter**0.5, self._least)
        self.error = max(self.error * math.exp(-dt / ERROR_MEMORY), min(self.error, error))
        return self.raise_to(error)

    def raise_to(self, error: float) -> float:
        """Returns the variance that this adds."""
        before, self.error = self.error, max(self.error, error)
        return self.error**2 - before**2

    def learn(self, tug: float, dt: float) -> None:
        """`tug` is the m between two believed innovations, as when stations disagree. σ does not tell of it."""
        self._scatter += min(dt / ERROR_MEMORY, 0.1) * (tug * tug / 3.0 - self._scatter)
