"""The price decomposition: search for the price of an activation at which the arms' responses meet the budget."""

from collections.abc import Callable

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.planner.arm import MAX_ROUNDS, OCCUPANCY, REWARD, SHARE, TOLERANCE, workspace
from fairrmab.engine.planner.problem import Problem, Solution
from fairrmab.engine.planner.responses import CAP, HIGH, LOW, TRIAL, ArmTables, appraise, difference, narrow, respond
from fairrmab.engine.threads import for_arms

RELATIVE_GAP = 1e-9
SAMPLED_GUESS_FROM = 2_000  # arms


class _Search:
    """One solve. Rewards are scaled into [−1, 1] so that the tolerances mean the same in any units."""

    def __init__(self, problem: Problem) -> None:
        n_arms, self.n_states = problem.rewards.shape[:2]
        rewards = np.require(problem.rewards, np.float64, ["C", "W"])
        self.scale = float(max(rewards.max(), -rewards.min())) or 1.0
        self.point_size = OCCUPANCY + 2 * self.n_states * problem.wants_occupancy
        self.tables = ArmTables(
            problem.transitions,
            rewards,
            self.scale,
            problem.radius,
            problem.min_share,
            problem.caps,
            bias=np.maximum(rewards[:, :, 0], rewards[:, :, 1]) / self.scale,
            points=np.empty((CAP + bool((problem.caps < 1).any()), n_arms, self.point_size)),
            floor_price=np.full(n_arms, np.inf),
            cap_price=np.full(n_arms, -np.inf),
        )
        self.points = self.tables.points
        self.arms = np.arange(n_arms)
        self.most = float(problem.caps.sum())
        self.budget = min(problem.budget, self.most)
        self.slack = TOLERANCE * n_arms
        # Where the floors meet the caps, no price changes what is spent.
        self.spend_all = problem.spend_all and problem.min_share.sum() < self.most - self.slack
        self.work = workspace(self.n_states, self.point_size)

    def _for_arms(self, walk: Callable[..., None], arms: Ints, *arguments: object) -> None:
        def own_walk(part: Ints) -> None:
            work = self.work if len(part) == len(arms) else workspace(self.n_states, self.point_size)
            walk(self.tables, part, work, *arguments)

        for_arms(own_walk, arms, self.n_states**2)

    def _side_of(self, share: float) -> int:
        all_active = self.spend_all and share >= self.most - self.slack
        return LOW if share > self.budget + self.slack or all_active else HIGH

    def bracket(self, price: float, stride: float) -> bool:
        """Stride out until prices on both sides of the budget are known. False if activations are free."""
        known: set[int] = set()
        lowest = -np.inf if self.spend_all else 0.0
        for _ in range(MAX_ROUNDS):
            price = max(price, lowest)
            self._for_arms(respond, self.arms, price, LOW in known)
            side = self._side_of(self.points[TRIAL, :, SHARE].sum())
            self.points[side] = self.points[TRIAL]
            known.add(side)
            if len(known) == 2:
                return True
            if side == HIGH and price == lowest:
                break
            price += stride if side == LOW else -stride
            stride *= 3
        return False

    def close_in(self) -> float:
        """Try the price where the two sides' lines cross, until nothing beats them there. Returns that price."""
        arms, price = np.flatnonzero(self.points[LOW, :, SHARE] != self.points[HIGH, :, SHARE]), 0.0
        high_share = self.points[HIGH, :, SHARE].sum()
        for _ in range(2 * MAX_ROUNDS):
            reward, share = difference(self.points, arms, LOW, HIGH)
            if not share > 0:
                break
            price = reward / share
            self._for_arms(respond, arms, price, True)
            reward, share = difference(self.points, arms, TRIAL, HIGH)
            if not reward - price * share > TOLERANCE * (1 + abs(price)):
                break
            side = self._side_of(high_share + share)
            high_share += share if side == HIGH else 0.0
            arms = arms[: narrow(self.points, arms, side)]
        return price

    def mix_sides(self) -> Floats:
        low, high = self.points[LOW], self.points[HIGH]
        low_share, high_share = low[:, SHARE].sum(), high[:, SHARE].sum()
        weight = (self.budget - high_share) / max(low_share - high_share, TOLERANCE)
        mixed = np.subtract(low, high, out=self.points[TRIAL])
        mixed *= np.clip(weight, 0, 1)
        return np.asarray(np.add(mixed, high, out=mixed))

    def certify(self, points: Floats, price: float) -> Solution | None:
        """The solution, if it is feasible and its value meets the dual bound at this price."""
        advantage, bounds = self.tables.bias, np.empty(len(points))
        self._for_arms(appraise, self.arms, price, bounds)
        value, shares = points[:, REWARD].sum(), points[:, SHARE]
        gap = abs(bounds.sum() + price * self.budget - value)
        within = (shares >= self.tables.min_share - 1e-10) & (shares <= self.tables.max_share + 1e-10)
        feasible = shares.sum() <= self.budget + 10 * self.slack and within.all()
        if not (feasible and gap <= RELATIVE_GAP * abs(value) + 10 * self.slack):
            return None
        arm_price = self.tables.floor_price
        np.minimum(price, arm_price, out=arm_price).clip(self.tables.cap_price, out=arm_price)
        return Solution(
            value=float(value * self.scale),
            budget_price=price * self.scale,
            share=shares,
            occupancy=points[:, OCCUPANCY:].reshape(len(points), -1, 2),
            arm_price=np.multiply(arm_price, self.scale, out=arm_price),
            advantage=np.multiply(advantage, self.scale, out=advantage),
        )


def _guess_price(problem: Problem) -> tuple[float, float]:
    """A price to start from, and how far off it may be as a fraction of the rewards' scale."""
    n_arms = len(problem.min_share)
    if n_arms >= SAMPLED_GUESS_FROM:
        arms = np.random.default_rng(0).choice(n_arms, n_arms // 16, replace=False, shuffle=False)
        budget = max(problem.budget * len(arms) / n_arms, problem.min_share[arms].sum())
        if sample := solve_by_prices(problem.of_arms(arms, budget)):
            return sample.budget_price, 0.5 / np.sqrt(len(arms))
    one_step_gain = np.sort(problem.rewards[:, :, 1] - problem.rewards[:, :, 0], axis=None)
    return float(one_step_gain[int(max(0, 1 - problem.budget / n_arms) * (len(one_step_gain) - 1))]), 0.1


def solve_by_prices(problem: Problem, price_hint: float | None = None) -> Solution | None:
    """The certified optimum, or None. A hint, such as the last episode's price, saves rounds."""
    # The more arms, the less the price moves between plans, and the more of them a wide bracket leaves undecided.
    n_arms = len(problem.min_share)
    near = 0.01 if n_arms < SAMPLED_GUESS_FROM else 0.2 / np.sqrt(n_arms)
    start, stride = _guess_price(problem) if price_hint is None else (price_hint, near)
    search = _Search(problem)
    if not search.bracket(start / search.scale, stride):
        return search.certify(search.points[TRIAL], 0.0)
    price = search.close_in()
    return search.certify(search.mix_sides(), price if search.spend_all else max(price, 0.0))
