"""The backtest on the Drink Less trial, and how often it covers 0 once the trial's actions are drawn afresh."""

from functools import partial

import numpy as np

from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from fairrmab_sim.backtesting.log import LogOptions, read_log
from fairrmab_sim.backtesting.report import judge
from fairrmab_sim.backtesting.scoring import BacktestSettings, Scorer, picked_rows
from fairrmab_sim.reproduce.workers import local_workers
from tests.support.needs import data_file

PLAN, PLACEBOS = BacktestSettings(budget=70), 600


def placebo(log, seed):
    return log._replace(actions=(np.random.default_rng(seed).random(len(log.arms)) < log.chances).astype(np.int8))


def covers_zero(log, seed):
    log = placebo(log, seed)
    found = Scorer(log).effect(picked_rows(log, "fair-plus", PLAN))
    return found.low < 0 < found.high


def main():
    log = read_log(Upload(data_file("drinkless_trial.csv").read_bytes()), HistoryOptions(), LogOptions(propensity=0.6))
    report = judge(log, ["fair-plus", "greedy", "best-record", "random"], PLAN)
    print(f"Differences are from {report['best_simple_rule']['policy']}.")
    for row in report["results"]:
        line = "| `{policy}` | {effect:.3f} ({low:.3f} to {high:.3f}) | {difference:+.3f} "
        print((line + "({difference_low:.3f} to {difference_high:.3f}) |").format(**row), flush=True)
    with local_workers(None) as (executor, _):
        covered = list(executor.map(partial(covers_zero, log), range(PLACEBOS), chunksize=20))
    print(f"The interval of fair-plus covers 0 in {np.mean(covered):.1%} of {PLACEBOS} placebos.")


if __name__ == "__main__":
    main()
