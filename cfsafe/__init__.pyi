# The public names of cfsafe. Type checkers read this file, and `__init__.py` loads each name from it on first use.

from .api.flying import fly as fly
from .api.rehearsing import rehearse as rehearse
from .api.reporting import report as report
from .api.results import Flight as Flight
from .api.tuning import tune as tune
from .api.verification import verify as verify
from .firmware_bridge.importers import Choice as Choice
from .flight.analysis.replay import replay as replay
from .flight.control.filter import FilterResult as FilterResult
from .flight.control.filter import SafetyFilter as SafetyFilter
from .flight.errors import CfsafeError as CfsafeError
from .flight.errors import InputError as InputError
from .flight.errors import RefusedError as RefusedError
from .flight.geometry import Arena as Arena
from .flight.geometry import Box as Box
from .flight.geometry import Capsule as Capsule
from .flight.geometry import Cylinder as Cylinder
from .flight.geometry import Region as Region
from .flight.geometry import Sphere as Sphere
from .flight.records import Setpoint as Setpoint
from .flight.records import Status as Status
from .flight.settings.loading import load_scenario as load_scenario
from .flight.user_code.context import Context as Context
