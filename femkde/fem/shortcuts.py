"""Quick, rough solves on a user's very fine surface, where one factorisation takes seconds.

For a wide kernel, neighbouring nodes are gathered into patches, and each patch is blurred along the edges into a broad
hat function. The equation is solved among those hats, which reach across no gap or fold. A narrow kernel is iterated.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.fem.factors import OPTIONS, Factors
from femkde.geometry.mesh import components

BLURS = 6  # steps along the edges, after which a hat falls off over about the width of its patch
BLUR_TIME = 1 / 8  # the variance of those steps together, over the square of that width
MOST_MOVED = 0.45  # of a node's value in one step: below a half, the hats stay independent of each other
FAINT = 0.01  # a hat is cut off below this, which keeps the matrices sparse

FEW_LOADS = 6  # for more, the factors are quicker than iterating
TOLERANCE = 1e-4  # of the load, which is far below the noise of any count
MOST_STEPS = 50  # an even mesh takes up to about 25


class Patches:
    """The hats (n, c) of patches that are about `width` across, for a mesh with that `stiffness` and `mass` (n,)."""

    def __init__(self, nodes: Array, stiffness: sparse.csc_array, mass: Array, width: float) -> None:
        edges = stiffness.tocoo()
        cells = np.floor((nodes - nodes.min(axis=0)) / width).astype(np.int32)
        in_one_cell = (cells[edges.row] == cells[edges.col]).all(axis=1)
        patch = components(len(nodes), edges.row[in_one_cell], edges.col[in_one_cell])
        hats = sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), patch)))

        # One explicit step of heat, which is slowed wherever the edges are so short that it would overshoot.
        rates = np.minimum(BLUR_TIME * width**2 / (2 * BLURS) / mass, MOST_MOVED / stiffness.diagonal())
        blur = sparse.csr_array(sparse.eye_array(len(nodes)) - sparse.diags_array(rates) @ stiffness)
        for _ in range(BLURS):
            hats = blur @ hats
            hats.data[hats.data < FAINT] = 0
            hats.eliminate_zeros()
        self.hats = sparse.csr_array(sparse.diags_array(1 / hats.sum(axis=1)) @ hats)
        self.sums = sparse.csr_array(self.hats.T)

    def factors(self, matrix: sparse.csc_array) -> CoarseFactors:
        """Factorise a matrix (n, n) of the mesh as the hats see it."""
        return CoarseFactors(self, sparse.csc_array(self.sums @ (sparse.csr_array(matrix) @ self.hats)))


class CoarseFactors:
    """The factors of a matrix (c, c) among the hats of some patches."""

    def __init__(self, patches: Patches, matrix: sparse.csc_array) -> None:
        self._patches = patches
        self._superlu = splu(matrix, "MMD_AT_PLUS_A", **OPTIONS)

    def solve(self, loads: Array) -> Array:
        """Return the best solution among the hats, on the nodes, for one load (n,) or for each column of (n, k)."""
        return self._patches.hats @ self._superlu.solve(self._patches.sums @ loads)


class Iteration:
    """Solves by conjugate gradients, for a kernel so narrow that a few steps reach across it.

    For many loads at once, or if that is slow to converge, it turns to the factors that `factorise` gives.
    """

    def __init__(self, matrix: sparse.csc_array, factorise: Callable[[], Factors]) -> None:
        self._matrix = sparse.csr_array(matrix.T)  # which is the same matrix, with no copy
        self._preconditioner = sparse.diags_array(1 / matrix.diagonal())
        self._factorise = factorise
        self._factors: Factors | None = None

    def solve(self, loads: Array) -> Array:
        """Return the solution for each column of loads (n, k)."""
        if self._factors is None and loads.shape[1] <= FEW_LOADS:
            solutions, failures = zip(*ordered_map(self._iterate, loads.T), strict=True)
            if not any(failures):
                return np.column_stack(solutions)
        if self._factors is None:
            self._factors = self._factorise()
        return self._factors.solve(loads)

    def _iterate(self, load: Array) -> tuple[Array, int]:
        return cg(self._matrix, load, rtol=TOLERANCE, maxiter=MOST_STEPS, M=self._preconditioner)
