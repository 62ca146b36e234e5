"""Adam (Kingma and Ba, 2015), on NumPy or CuPy arrays."""

from dataclasses import dataclass

from voidwave.solver.arrays import Array, namespace


@dataclass(frozen=True)
class Adam:
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8
    floor: float = 0.0
    """Added to the second moment, so that faint gradients give small steps."""

    def direction(self, gradient: Array, first: Array, second: Array, update: int) -> Array:
        """Advance the two moments in place, and return the step per unit rate, to be subtracted.

        `update` counts from 0.
        """
        first *= self.beta1
        first += (1 - self.beta1) * gradient
        second *= self.beta2
        second += (1 - self.beta2) * gradient * gradient
        spread = namespace(gradient).sqrt(second / (1 - self.beta2 ** (update + 1)) + self.floor)
        spread += self.epsilon
        spread *= 1 - self.beta1 ** (update + 1)
        return first / spread

    def joining(self, gradient: Array, second: Array, update: int) -> Array:
        """Return the second moment, where values that have had no gradient so far join in.

        It is as if theirs had always been of this size, or their first steps would be too large.
        """
        return namespace(second).where(
            second > 0, second, (1 - self.beta2**update) * gradient * gradient
        )
