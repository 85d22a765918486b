"""SimPy's processes and resources, compiled: `from disco_core import simpy` needs no SimPy.

Events happen in SimPy's order. Its classes can be subclassed and their instances patched, but the classes
themselves cannot be changed.
"""

import sys

from disco_core.simpy.modules import lay_out

sys.modules.update(lay_out(sys.modules[__name__]))
