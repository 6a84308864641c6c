"""At what price of an activation do the arms, each choosing for itself, together spend the budget?

The search brackets that price, closes in on it, mixes the arms' points at the two ends, and checks the result against
the dual bound. At the LOW end the price is too low, so the arms ask for more than the budget.
"""

from collections.abc import Callable

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.planner.arm import MAX_ROUNDS, OCCUPANCY, REWARD, SHARE, TOLERANCE, workspace
from fairrmab.engine.planner.problem import Problem, Solution
from fairrmab.engine.planner.responses import CAP, HIGH, LOW, TRIAL, ArmTables, appraise, difference, narrow, respond
from fairrmab.engine.threads import for_arms

RELATIVE_GAP = 1e-9
SHARE_TOLERANCE = 1e-10
SAMPLED_GUESS_FROM = 2_000  # arms
SAMPLED_ONE_IN = 16
STRIDE_GROWTH = 3


class _Search:
    """One solve. Rewards are scaled into [−1, 1] so that the tolerances mean the same in any units."""

    def __init__(self, problem: Problem) -> None:
        n_arms, self.n_states = problem.rewards.shape[:2]
        rewards = np.require(problem.rewards, np.float64, ["C", "W"])
        self.scale = float(max(rewards.max(), -rewards.min())) or 1.0
        self.point_size = OCCUPANCY + 2 * self.n_states if problem.wants_occupancy else OCCUPANCY
        points_per_arm = CAP + 1 if (problem.caps < 1).any() else CAP
        self.tables = ArmTables(
            transitions=problem.transitions,
            rewards=rewards,
            scale=self.scale,
            radius=problem.radius,
            min_share=problem.min_share,
            max_share=problem.caps,
            bias=np.maximum(rewards[:, :, 0], rewards[:, :, 1]) / self.scale,
            points=np.empty((points_per_arm, n_arms, self.point_size)),
            floor_price=np.full(n_arms, np.inf),
            cap_price=np.full(n_arms, -np.inf),
        )
        self.points = self.tables.points
        self.arms = np.arange(n_arms)
        self.total_caps = float(problem.caps.sum())
        self.budget = min(problem.budget, self.total_caps)
        self.slack = TOLERANCE * n_arms
        # Where the floors meet the caps, no price changes what is spent.
        self.spend_all = problem.spend_all and problem.min_share.sum() < self.total_caps - self.slack
        self.work = workspace(self.n_states, self.point_size)

    def _for_arms(self, walk: Callable[..., None], arms: Ints, *arguments: object) -> None:
        def own_walk(part: Ints) -> None:
            work = self.work if len(part) == len(arms) else workspace(self.n_states, self.point_size)
            walk(self.tables, part, work, *arguments)

        for_arms(own_walk, arms, self.n_states**2)

    def _side_of(self, share: float) -> int:
        """The end of the bracket that a price belongs to, if the arms ask for this much at it."""
        all_active = self.spend_all and share >= self.total_caps - self.slack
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
            stride *= STRIDE_GROWTH
        return False

    def close_in(self) -> float:
        """Try the price where the two sides' lines cross, until nothing beats them there. Returns that price."""
        arms = np.flatnonzero(self.points[LOW, :, SHARE] != self.points[HIGH, :, SHARE])
        price = 0.0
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
            if side == HIGH:
                high_share += share
            n_undecided = narrow(self.points, arms, side)
            arms = arms[:n_undecided]
        return price

    def mix_sides(self) -> Floats:
        """The points between the two ends that spend the budget exactly. They take the trial points' memory."""
        low, high = self.points[LOW], self.points[HIGH]
        low_share, high_share = low[:, SHARE].sum(), high[:, SHARE].sum()
        weight = (self.budget - high_share) / max(low_share - high_share, TOLERANCE)
        mixed = np.subtract(low, high, out=self.points[TRIAL])
        mixed *= np.clip(weight, 0, 1)
        return np.asarray(np.add(mixed, high, out=mixed))

    def certify(self, points: Floats, price: float) -> Solution | None:
        """The solution, if it is feasible and its value meets the dual bound at this price."""
        bounds = np.empty(len(points))
        self._for_arms(appraise, self.arms, price, bounds)
        advantage = self.tables.bias  # `appraise` has written it there.
        value = points[:, REWARD].sum()
        shares = points[:, SHARE]
        gap = abs(bounds.sum() + price * self.budget - value)
        keeps_floors = (shares >= self.tables.min_share - SHARE_TOLERANCE).all()
        keeps_caps = (shares <= self.tables.max_share + SHARE_TOLERANCE).all()
        keeps_budget = shares.sum() <= self.budget + 10 * self.slack
        is_optimal = gap <= RELATIVE_GAP * abs(value) + 10 * self.slack
        if not (keeps_floors and keeps_caps and keeps_budget and is_optimal):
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
        arms = np.random.default_rng(0).choice(n_arms, n_arms // SAMPLED_ONE_IN, replace=False, shuffle=False)
        budget = max(problem.budget * len(arms) / n_arms, problem.min_share[arms].sum())
        if sample := solve_by_prices(problem.of_arms(arms, budget)):
            return sample.budget_price, 0.5 / np.sqrt(len(arms))
    # The gain in one step that the budget would just pay for, were all states equally common.
    gains = np.sort(problem.rewards[:, :, 1] - problem.rewards[:, :, 0], axis=None)
    idle_share = max(0, 1 - problem.budget / n_arms)
    return float(gains[int(idle_share * (len(gains) - 1))]), 0.1


def _stride_from_hint(n_arms: int) -> float:
    """The more arms, the less the price moves between plans, and the more of them a wide bracket leaves undecided."""
    return 0.01 if n_arms < SAMPLED_GUESS_FROM else float(0.2 / np.sqrt(n_arms))


def solve_by_prices(problem: Problem, price_hint: float | None = None) -> Solution | None:
    """The certified optimum, or None. A hint, such as the last episode's price, saves rounds."""
    if price_hint is None:
        start, stride = _guess_price(problem)
    else:
        start = price_hint
        stride = _stride_from_hint(len(problem.min_share))
    search = _Search(problem)
    if not search.bracket(start / search.scale, stride):
        return search.certify(search.points[TRIAL], 0.0)
    price = search.close_in()
    if not search.spend_all:
        price = max(price, 0.0)
    return search.certify(search.mix_sides(), price)
