"""NLCPD the plain way, as an independent check and a yardstick: a dense Jacobian and Levenberg-Marquardt.

This follows equation (9) and appendix A.4.1 of von Auer and Weinand (2022), and shares no code with krimi.
"""

import numpy as np
from scipy import linalg, optimize


class DenseNLCPD:
    """The parameters are the log values, the free deltas but one, and the log levels but one."""

    def __init__(self, log_price: np.ndarray, weights: np.ndarray, held: tuple[int, ...] = ()) -> None:
        regions, products = log_price.shape
        priced = ~np.isnan(log_price)
        self.rows, self.columns = np.nonzero(priced)
        self.log_price, self.weights = log_price[priced], weights[priced]
        shares = np.where(priced, weights, 0).sum(axis=0) / priced.sum(axis=0)
        restrictions = np.vstack([shares, np.eye(products)[list(held)]])
        self.to_delta = linalg.null_space(restrictions)
        self.to_level = linalg.null_space(np.ones((1, regions)))
        self.splits = [products, products + self.to_delta.shape[1]]
        relative = log_price - np.nanmean(log_price, axis=0)
        self.start = np.concatenate(
            [
                np.nanmean(log_price, axis=0),
                np.zeros(self.to_delta.shape[1]),
                np.nanmean(relative, axis=1) @ self.to_level,
            ]
        )

    def unpack(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log values, deltas and log levels."""
        log_value, deltas, levels = np.split(parameters, self.splits)
        return log_value, 1 + self.to_delta @ deltas, self.to_level @ levels

    def residual(self, parameters: np.ndarray) -> np.ndarray:
        log_value, delta, log_level = self.unpack(parameters)
        return self.log_price - log_value[self.columns] - delta[self.columns] * log_level[self.rows]

    def jacobian(self, parameters: np.ndarray) -> np.ndarray:
        log_value, delta, log_level = self.unpack(parameters)
        return np.hstack(
            [
                np.eye(len(log_value))[self.columns],
                self.to_delta[self.columns] * log_level[self.rows, None],
                self.to_level[self.rows] * delta[self.columns, None],
            ]
        )

    def fit(self, tolerance: float = 1.49e-8) -> np.ndarray:
        """MINPACK's solver at its usual tolerance, which R's minpack.lm also uses."""
        root = np.sqrt(self.weights)
        return optimize.least_squares(
            lambda parameters: root * self.residual(parameters),
            self.start,
            lambda parameters: -root[:, None] * self.jacobian(parameters),
            method="lm",
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-15,
        ).x

    def covariances(self, parameters: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
        """Equation (A.45) for the log values, deltas and log levels, given each price's error variance."""
        jacobian = self.jacobian(parameters)
        influence = np.linalg.solve(jacobian.T * self.weights @ jacobian, jacobian.T * self.weights)
        values, deltas, levels = np.split(influence * np.sqrt(variance), self.splits)
        return [part @ part.T for part in (values, self.to_delta @ deltas, self.to_level @ levels)]
