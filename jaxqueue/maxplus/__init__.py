"""The (max,+) algebra, in which ⊕ is `max`, ⊗ is `+`, the zero is `-inf` and the one is 0.

Entry `[i, j]` of a matrix is the weight of the arc from node `j` to node `i`, or `-inf` for no arc. Everything works
under `jit`, `vmap` and `grad`. A derivative follows one longest path, and is 0 where there is no path.
"""

from jaxqueue.maxplus.algebra import add, multiply, power
from jaxqueue.maxplus.closure import star
from jaxqueue.maxplus.recursion import iterate
from jaxqueue.maxplus.spectrum import Eigen, eigen

__all__ = ["Eigen", "add", "eigen", "iterate", "multiply", "power", "star"]
