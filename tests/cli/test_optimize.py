import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

from jaxqueue.planning import capacity
from jaxqueue.planning.answer import Estimate
from tests.cli.running import assert_estimates, assert_keys, run, run_json

MM1 = ["--arrival", "exponential:rate=0.5", "--service", "exponential:mean=2.5"]

optimize, answer_to = partial(run, "optimize"), partial(run_json, "optimize")


def erlang(servers, speed=1.0, within=0.0):
    """The steady wait of MM1, and the share who wait at most `within`, by Erlang's delay formula."""
    work = 1.25 / speed
    busy = work**servers / math.factorial(servers) / (1 - work / servers)
    delayed = busy / (busy + sum(work**k / math.factorial(k) for k in range(servers)))
    drain = servers * speed / 2.5 - 0.5
    return delayed / drain, 1 - delayed * math.exp(-drain * within)


def test_the_cheapest_speed_is_found_from_an_unstable_queue():
    answer = answer_to(*MM1, "--wait-cost", 3, "--speed-cost", 0.2, "--speed-power", 2)
    cost = lambda speed: 3 * 0.5 * erlang(1, speed)[0] + 0.2 * speed**2
    assert_estimates(answer["speed"], scipy_optimize.minimize_scalar(cost, bounds=(1.3, 9)).x, share=0.0044)
    assert_estimates(answer["cost"], cost(answer["speed"]["mean"]), share=0.0022)
    assert answer["service_mean"] == pytest.approx(2.5 / answer["speed"]["mean"])
    assert answer["servers"] == 1 and answer["converged"] and answer["as_it_is"]["wait"] is None


def test_a_service_level_alone_gives_the_slowest_speed_that_meets_it():
    answer = answer_to(*MM1, "--within", 1, "--share", 0.8)
    assert_estimates(answer["speed"], scipy_optimize.brentq(lambda s: erlang(1, s, 1)[1] - 0.8, 1.3, 9), share=0.0044)
    assert_estimates(answer["share"], erlang(1, answer["speed"]["mean"], 1)[1], share=0.0022)
    assert answer["cost"] is None
    best = "servers speed service_mean load wait share cost"
    assert_keys(answer, f"{best} as_it_is options goal model converged seed caveats warnings")


def test_the_number_of_servers_is_the_cheapest_that_meets_the_level():
    cost = lambda servers: servers + 0.5 * erlang(servers)[0]
    assert cost(2) < cost(3) and erlang(2)[0] > 1 > erlang(3)[0]
    answer = answer_to(*MM1, "--wait-cost", 1, "--server-cost", 1, "--max-wait", 1)
    assert answer["servers"] == 3 and answer["speed"] == {"mean": 1, "stderr": 0} and not answer["warnings"]
    assert [(one["servers"], one["feasible"]) for one in answer["options"]] == [(2, False), (3, True), (4, True)]
    for one in answer["options"]:
        assert_estimates(one["cost"], cost(one["servers"]), share=0.0044)


def test_a_queue_at_the_brink_of_overload_is_ruled_out_with_a_warning():
    flags = ["--arrival", "exponential:mean=1", "--service", "exponential:mean=0.9999"]
    answer = answer_to(*flags, "--wait-cost", 1, "--server-cost", 1)
    assert answer["servers"] == 2 and answer["as_it_is"]["wait"] is None
    assert_estimates(answer["wait"], 0.9999**3 / (4 - 0.9999**2), share=0.0022)
    assert "servers = 1 the queue is too near overload" in answer["warnings"][0]


def test_a_log_is_told_in_words(tmp_path):
    random = np.random.default_rng(0)
    rows = zip(random.exponential(2, 40).cumsum(), random.gamma(4, 0.4, 40), strict=True)
    (tmp_path / "log.csv").write_text("Arrival (min),Service (min)\n" + "\n".join(f"{a:.3f},{s:.3f}" for a, s in rows))
    result = optimize(tmp_path / "log.csv", "--max-wait", 0.5)
    assert result.exit_code == 0, result.output
    for words in ("Best: 1 server at", "As it is", "misses the level", "at most 0.5 min", "40 customers"):
        assert words in result.stdout


@pytest.mark.parametrize("guess", [1, 2, 17, 40])
def test_the_search_over_counts_finds_the_minimum_from_any_guess(guess):
    for least in (1, 2, 9, 40):
        for centre in (0, 1, 8, 30, 50):
            cost = lambda count, least=least, centre=centre: abs(count - centre) if count >= least else math.inf
            assert capacity.cheapest(cost, guess, 40) == min(range(1, 41), key=cost)


def test_a_choice_that_noise_could_change_is_flagged():
    def option(servers, cost, wait):
        figures = {"speed": Estimate(1, 0), "cost": Estimate(cost, 0.01), "wait": Estimate(wait, 0.01)}
        return capacity.Option(servers=servers, service_mean=1.0, load=0.5, feasible=wait <= 1, **figures)

    goal = capacity.Goal(1.0, 1.0, None, 1.0, 1.0, None, None)
    options = [option(2, 4.0, 1.01), option(3, 5.0, 0.5), option(4, 5.01, 0.2), option(5, 6.0, 0.1)]
    level, cost = capacity._close_calls(goal, options[1], options)
    assert "servers = 2 the service level" in level and "servers = 4 the cost" in cost


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-wait", 1], "Give a log, or both"),
        (MM1, "Say what waiting is worth"),
        ([*MM1, "--server-cost", 1], "Say what waiting is worth"),
        ([*MM1, "--wait-cost", 1], "more is always better"),
        ([*MM1, "--max-wait", 0], "--max-wait must be a finite number, above 0"),
        ([*MM1, "--max-wait", 1, "--speed-cost", "inf"], "--speed-cost must be a finite number"),
        ([*MM1, "--max-wait", 1, "--speed-power", 2], "shapes --speed-cost"),
        ([*MM1, "--within", 1], "go together"),
        ([*MM1, "--within", 1, "--share", 80], "such as 0.8 for 80%"),
        ([*MM1, "--max-wait", 1, "--customers", 3, "--servers", 3], "nobody waits"),
        ([*MM1, "--max-wait", 1, "--customers", 3, "--steady-state"], "no number of customers"),
        ([*MM1[:3], "deterministic:value=1", "--within", 1, "--share", 0.8], "these are deterministic"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(flags, message):
    result = optimize(*flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
