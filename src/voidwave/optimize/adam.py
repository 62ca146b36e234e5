"""Adam (Kingma and Ba, 2015), on NumPy or CuPy arrays."""

from dataclasses import dataclass

from voidwave.solver.arrays import Array, moved, namespace


@dataclass(frozen=True)
class Adam:
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8
    floor: float = 0.0
    """Added to the second moment, so that faint gradients give small steps."""

    def direction(self, gradient: Array, first: Array, second: Array, update: int) -> Array:
        """Advance the two moments in place, and return the step per unit rate, to be subtracted.

        `update` counts from 0. The moments may live on the host while the gradient does not.
        """
        xp, kept_in = namespace(gradient), namespace(first)
        mean = self.beta1 * moved(first, xp) + (1 - self.beta1) * gradient
        power = self.beta2 * moved(second, xp) + (1 - self.beta2) * gradient * gradient
        first[...], second[...] = moved(mean, kept_in), moved(power, kept_in)
        spread = xp.sqrt(power / (1 - self.beta2 ** (update + 1)) + self.floor)
        return mean / (1 - self.beta1 ** (update + 1)) / (spread + self.epsilon)
