"""A Kalman filter for a point that moves in the plane at a nearly constant velocity."""

from dataclasses import dataclass


@dataclass(slots=True)
class KalmanFilter:
    """A position in pixels and a velocity in pixels a second, with their covariance.

    Both axes have the same noise and do not interact, so they share one 2×2 covariance.
    """

    x: float
    y: float
    position_variance: float
    vx: float = 0.0
    vy: float = 0.0
    velocity_variance: float = 0.0
    covariance: float = 0.0

    def predict(self, seconds: float, noise: float) -> None:
        """Advance the state. `noise` is the variance that acceleration adds to the velocity."""
        self.x += self.vx * seconds
        self.y += self.vy * seconds
        drift = 2 * self.covariance + seconds * (self.velocity_variance + noise / 3)
        self.position_variance += seconds * drift
        self.covariance += seconds * (self.velocity_variance + noise / 2)
        self.velocity_variance += noise

    def detect_manoeuvre(self, x: float, y: float, variance: float, seconds: float) -> None:
        """Inflate the covariance if a measurement is farther away than the covariance explains.

        The excess is attributed to a change of velocity `seconds` ago, as when a walker turns back.
        """
        surprise = ((x - self.x) ** 2 + (y - self.y) ** 2) / 2 - self.position_variance - variance
        if surprise > 0:
            self.position_variance += surprise
            self.covariance += surprise / seconds
            self.velocity_variance += surprise / seconds**2

    def update(self, x: float, y: float, variance: float) -> None:
        """Correct the state with a measured position and its variance."""
        innovation_variance = self.position_variance + variance
        position_gain = self.position_variance / innovation_variance
        velocity_gain = self.covariance / innovation_variance
        dx, dy = x - self.x, y - self.y
        self.x, self.y = self.x + position_gain * dx, self.y + position_gain * dy
        self.vx, self.vy = self.vx + velocity_gain * dx, self.vy + velocity_gain * dy
        self.velocity_variance -= velocity_gain * self.covariance
        self.covariance *= 1 - position_gain
        self.position_variance *= 1 - position_gain
