"""What the volumes of one shell predict for each other."""

import numpy as np

from autovoi.diffusion.gradients import dyads

_FEWEST_FOR_A_TENSOR = 12
_MOST_LEVERAGE = 0.75
_TINY = 1e-3  # of the typical signal: the floor under a logarithm


class Predictor:
    """A tensor fitted to a shell's log signals or, where its directions are too few for that, their mean."""

    def __init__(self, directions: np.ndarray) -> None:
        count = len(directions)
        design = dyads(directions)
        tensor_fit = design @ np.linalg.pinv(design)
        self.knows_directions = (
            count >= _FEWEST_FOR_A_TENSOR
            and bool(directions.any(axis=1).all())
            and np.quantile(np.diag(tensor_fit), 0.9) < _MOST_LEVERAGE
        )
        self.hat = (tensor_fit if self.knows_directions else np.full((count, count), 1 / count)).astype(np.float32)
        is_weighted = bool(directions.any())
        self.has_spare_volumes = not is_weighted or count > np.linalg.matrix_rank(design)
        self._fullest = tensor_fit.astype(np.float32) if is_weighted and self.has_spare_volumes else self.hat

    def unexplained(self, signals: np.ndarray) -> np.ndarray:
        """What is left of (volumes, n) signals by a tensor, even one that too few directions would predict badly."""
        return signals - np.exp(self._fullest @ logarithms(signals))

    def fitted(self, signals: np.ndarray) -> np.ndarray:
        """For (volumes, n) signals, what all of them together say of each."""
        return np.exp(self.hat @ logarithms(signals))

    def from_the_others(self, signals: np.ndarray) -> np.ndarray:
        """The same, with no volume having a say in its own value."""
        logs = logarithms(signals)
        leverage = np.minimum(np.diag(self.hat), _MOST_LEVERAGE)[:, None]
        return np.exp(logs + (self.hat @ logs - logs) / (1 - leverage))

    def filled(self, signals: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """`signals` with predictions in place of those that are `missing`, each by a share from 0 to 1.

        Fitting and replacing in turn converges on the fit to the other values alone.
        """
        logs, present = logarithms(signals), 1 - missing
        fitted = (present * logs).sum(axis=0) / np.maximum(present.sum(axis=0), 1e-6)
        # Where most of the volumes are missing, a tensor would be made of noise.
        enough = present.sum(axis=0) >= 0.5 * len(signals)
        for _ in range(5 * self.knows_directions):
            fitted = np.where(enough, self.hat @ (present * logs + missing * fitted), fitted)
        missing = missing * (present.sum(axis=0) > 0.5)
        return (1 - missing) * signals + missing * np.exp(fitted)


def logarithms(signals: np.ndarray) -> np.ndarray:
    """A value near zero would rule a fit of logarithms, so each is at least a twentieth of its voxel's mean."""
    means = signals.mean(axis=0)
    floor = np.maximum(0.05 * means, max(_TINY * float(means.mean()), 1e-30))
    return np.log(np.maximum(signals, floor))
