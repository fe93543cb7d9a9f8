"""Safe Crazyflie flight.

`__init__.pyi` lists the public names. Each loads on first use, so that the filter never waits for PyBullet or cflib.
"""

from pathlib import Path

import lazy_loader

# A wheel has `flight`, `firmware_bridge`, `sim` and `configs` inside this folder. A checkout has them beside it.
_FOLDER = Path(__file__).parent
if not (_FOLDER / "flight" / "__init__.py").exists():
    __path__.append(str(_FOLDER.parent))

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
