"""M and K, with what follows from them alone. Nothing here changes once it has been computed."""

from functools import cached_property, partial

from scipy import sparse

from ..checks.types import Shift
from .assembled import SparseStiffness
from .direct import Pencil, bandwidth
from .multilevel.cycle import LARGEST_COARSEST, Hierarchy
from .null_modes import Deflation, NullModes
from .quadrature import Quadrature
from .spectrum import Spectrum
from .tensor.stiffness import TensorStiffness

# A band of N unknowns and width w is factorised in about N w² operations.
_CHEAP_BAND = 600_000  # that many cost no more than one iteration would
_NARROW = 20  # as on an interval; such a band beats iterating at any length
_WIDTH_PER_STEP, _FEWEST_STEPS, _MOST_STEPS = 8, 70, 1000  # a rough cost of factorising
_SLIM = 100  # in 3-D the square of the width outgrows the size
_ALWAYS_SMALL = 100  # unknowns, even if the band is full


class Structure:
    def __init__(
        self, quadrature: Quadrature, stiffness: TensorStiffness | SparseStiffness
    ) -> None:
        self.quadrature, self.stiffness = quadrature, stiffness

    @cached_property
    def null(self) -> NullModes:
        return self.stiffness.null_modes(self.quadrature)

    def shifted(self, shift: Shift) -> Deflation:
        """Return shift M + K, as an iteration needs it."""
        return Deflation(self.null, partial(self.quadrature.weigh, shift), self.stiffness.apply)

    @property
    def assembled(self) -> sparse.spmatrix:
        stiffness = self.stiffness
        return stiffness.matrix() if isinstance(stiffness, TensorStiffness) else stiffness.matrix

    @cached_property
    def pencil(self) -> Pencil:
        """K plus the mass matrix with any weight."""
        return Pencil(self.assembled, self.quadrature.pattern, self.null)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        assert isinstance(self.stiffness, SparseStiffness)
        coarse = self.stiffness.coarse() if self.quadrature.size > LARGEST_COARSEST else []
        blocks = self.stiffness.in_blocks(self.quadrature)
        return Hierarchy(blocks, self.quadrature, self.null, coarse)

    @property
    def is_symmetric(self) -> bool:
        """Whether K is known to be real, symmetric and not negative."""
        return self.stiffness.is_real and self.stiffness.spectrum == Spectrum()

    @cached_property
    def imbalance(self) -> float:
        """The most that an error of size 1 adds to the rate of change of the mean; 0 if eᵀK = 0."""
        if self.null.left:
            return 0.0
        constant, quadrature = self.null.constant[:, None], self.quadrature
        sources = self.stiffness.transposed().apply(constant)
        sources = sources / quadrature.mass.diagonal()[:, None]
        return float(quadrature.norms(sources)[0] / quadrature.norms(constant)[0])

    @cached_property
    def width(self) -> int:
        """About the bandwidth of K, on which the cost of a factorisation depends."""
        stiffness = self.stiffness
        if isinstance(stiffness, SparseStiffness):
            return bandwidth(stiffness.matrix)
        return 2 * stiffness.axes[0].modes * self.quadrature.size // max(stiffness.shape)

    @cached_property
    def is_small(self) -> bool:
        """Whether it is fastest to factorise for every shift."""
        size, stiffness = self.quadrature.size, self.stiffness
        if size <= _ALWAYS_SMALL or (
            isinstance(stiffness, TensorStiffness) and len(stiffness.shape) == 1
        ):
            return True
        return self.width <= _NARROW or size * self.width**2 <= _CHEAP_BAND

    @property
    def is_slim(self) -> bool:
        """Whether a factorisation would take no more memory than a subspace, as in 2-D."""
        return self.width**2 <= _SLIM * self.quadrature.size

    @property
    def patience(self) -> int:
        """The steps of an iteration after which a factorisation would have been cheaper."""
        return min(max(self.width // _WIDTH_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)

    def __getstate__(self) -> dict:
        # The receiver makes the rest faster than it could be sent.
        return {"quadrature": self.quadrature, "stiffness": self.stiffness}
