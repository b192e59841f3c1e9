"""The linear mixed model that stands in for the curve near the present estimates.

Each day reduces to the Gram matrix G = A' R⁻¹ A of its columns A = [Jacobian, response], where R
is the errors' covariance. The random effects' columns Z are among the Jacobian's, and a day's
covariance is V = R + Z Ψ Z'. The fixed effects and σ profile out, which leaves

    deviance = Σ log|V| + N log(squares) + constant

as a function of Ψ = L L', the decay and the power (Pinheiro and Bates 2000, sections 2.2 and 7.2).
"""

import math
from typing import NamedTuple

import numpy as np

from pvwatch_models.nlme.panel import Floats, Panel, lag
from pvwatch_models.nlme.whitening import Whitening

#: Keeps the normal equations solvable where the data cannot tell two fixed effects apart.
_RIDGE = 1e-10


class Variance(NamedTuple):
    """The variance parameters, all relative to σ."""

    #: L: the lower Cholesky factor of the random effects' covariance.
    factor: Floats
    log_decay: float
    power: float


class Linearised:
    """The columns A, as (days, columns, slots), and the sizes that the errors' variance follows.

    `penalty` is added to the days' summed Gram matrix: it holds the prior and the noise floor.
    """

    def __init__(
        self, panel: Panel, columns: Floats, size: Floats, random: list[int], penalty: Floats
    ) -> None:
        self.panel, self.columns, self.size, self.penalty = panel, columns, size, penalty
        self.random = np.array(random, dtype=np.intp)
        self.lagged = lag(columns)

    def combine(self, own: Floats, carried: Floats) -> Floats:
        combined = own[..., None, :] * self.columns
        combined -= carried[..., None, :] * self.lagged
        return combined


class Profile:
    """The linear model solved at one choice of the variance parameters."""

    def __init__(self, model: Linearised, variance: Variance) -> None:
        self.model, self.variance = model, variance
        panel, z, factor = model.panel, model.random, variance.factor
        self.whitening = Whitening(panel, model.size, variance.log_decay, variance.power)
        self._white = model.combine(self.whitening.own, self.whitening.carried)
        gram = self._white @ self._white.mT
        gram_z = gram[:, z]
        #: Z' R⁻¹ Z for each day.
        self.gram_zz = gram_z[:, :, z]
        precision = factor.T @ self.gram_zz @ factor + np.eye(len(z))
        to_spherical = np.linalg.inv(precision) @ factor.T
        # The covariance of a day's effects given its data, and their regression on each column.
        self._posterior = factor @ to_spherical
        self._gain = self._posterior @ gram_z
        self._marginal = gram - gram_z.mT @ self._gain
        total = self._marginal.sum(axis=0) + model.penalty

        #: X' V⁻¹ X: σ² times the information on the fixed effects.
        self.information = total[:-1, :-1] + np.diag(_RIDGE * gram.sum(axis=0).diagonal()[:-1])
        #: The Gauss-Newton step of the fixed effects.
        self.step = np.linalg.solve(self.information, total[:-1, -1])
        self._contrast = np.append(-self.step, 1.0)
        #: Each day's random effects after that step, as u in b = L u.
        self.spherical = (to_spherical @ (gram_z @ self._contrast)[..., None])[..., 0]
        self.squares = float(total[-1] @ self._contrast)
        self.deviance = float(
            np.linalg.slogdet(precision)[1].sum()
            + self.whitening.log_determinant
            + panel.rows * (1 + np.log(2 * math.pi * self.squares / panel.rows))
        )

    @property
    def effects_alone(self) -> Floats:
        """Each day's likeliest random effects, were the fixed effects to stay where they are."""
        return self._gain[:, :, -1]

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the deviance's exact gradient and Hessian.

        The parameters are L's lower triangle by rows, then the log decay and the power.
        """
        z, factor, rows = self.model.random, self.variance.factor, self.model.panel.rows
        sigma2, count = self.squares / rows, len(z)
        row, column = np.nonzero(np.tri(count))
        half = np.eye(count)[row][:, :, None] * factor.T[column][:, None, :]
        d_psi = half + half.mT
        # A times `residual` is a day's residual after its own random effects.
        residual = np.tile(self._contrast, (len(self._gain), 1))
        residual[:, z] -= self._gain @ self._contrast
        d_gram, d_log_r, error_hessian = self._error_derivatives(residual, sigma2)

        marginal_z = self._marginal[:, z]
        w = marginal_z[:, :, z]
        score = marginal_z @ self._contrast
        keep = np.eye(count) - self._gain[:, :, z]
        d_gram_zz = d_gram[:, :, z][..., z]
        push = (d_gram @ residual[..., None])[..., 0]
        push_z = push[..., z]
        pull = score @ d_psi

        # Each parameter's first-order effect on log|V|, and on A' V⁻¹ A times the contrast.
        d_log_v = np.concatenate(
            (_inner(d_psi, w.sum(axis=0)[None]), _inner(d_gram_zz, self._posterior[None]))
        )[:, 0]
        d_log_v[-2:] += d_log_r
        shift = np.concatenate((-_inner_days(pull, marginal_z), push.sum(axis=1)))
        shift[-2:] -= _inner_days(push_z, self._gain)
        d_squares = shift @ self._contrast / sigma2

        w_psi = w @ d_psi[:, None]
        c_gram = self._posterior @ d_gram_zz
        psi_psi = 2 / sigma2 * _inner(pull, _apply(w, pull)) - _inner(w_psi, w_psi.mT)
        by_psi = w.sum(axis=0) - score.T @ score / sigma2
        psi_psi += 2 * by_psi[row[:, None], row] * (column[:, None] == column)
        psi_error = _inner(d_psi, (keep.mT @ d_gram_zz @ keep).sum(axis=1))
        psi_error -= 2 / sigma2 * _inner(_apply(keep, pull), push_z)
        error_hessian -= 2 / sigma2 * _inner(push_z, _apply(self._posterior, push_z))
        error_hessian -= _inner(c_gram, c_gram.mT)

        hessian = np.vstack(
            (np.hstack((psi_psi, psi_error)), np.hstack((psi_error.T, error_hessian)))
        )
        # The fixed effects and σ follow the parameters, which flattens the profile.
        hessian -= 2 / sigma2 * shift[:, :-1] @ np.linalg.solve(self.information, shift[:, :-1].T)
        hessian -= np.outer(d_squares, d_squares) / rows
        return d_log_v + d_squares, hessian

    def _error_derivatives(self, residual: Floats, sigma2: float) -> tuple[Floats, Floats, Floats]:
        """Differentiate by the log decay and the power, with the effects held still.

        Returns the derivatives of G, the gradient of log|R|, and the Hessian of log|R| plus the
        expected sum of squares over σ².
        """
        model, own, carried = self.model, self.whitening.own, self.whitening.carried
        d_own, d_carried, dd_own, dd_carried = self.whitening.log_slopes()
        half = model.combine(own * d_own, carried * d_carried) @ self._white.mT

        moment = residual[:, :, None] * residual[:, None, :] / sigma2
        moment[:, model.random[:, None], model.random] += self._posterior
        weighted = moment @ model.columns
        square = np.einsum("dcs,dcs->ds", weighted, model.columns)
        cross = own * carried * np.einsum("dcs,dcs->ds", weighted, model.lagged)
        now, before = own**2 * square, carried**2 * lag(square)
        d_both = d_own + d_carried
        hessian = (
            4 * _inner(now * d_own, d_own)
            + 4 * _inner(before * d_carried, d_carried)
            - 2 * _inner(cross * d_both, d_both)
        )
        real = model.panel.real
        hessian[0, 0] += 2 * np.vdot(now - cross - real, dd_own)
        hessian[0, 0] += 2 * np.vdot(before - cross, dd_carried)
        return half + half.mT, np.array((-2 * np.vdot(d_own[0], real), 0)), hessian


def _inner(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each array in one stack with each in the other."""
    size = math.prod(left.shape[1:])
    return left.reshape(len(left), size) @ right.reshape(len(right), size).T


def _inner_days(vectors: Floats, matrices: Floats) -> Floats:
    """Sum vector times matrix over the days, for each in a stack of (days, effects) vectors."""
    return _inner(vectors, matrices.transpose(2, 0, 1))


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each day's vectors by that day's matrix."""
    return (matrices @ vectors[..., None])[..., 0]
