import chex

import jaxqueue as jq


def test_the_cpu_tricks_change_no_result_beyond_rounding(monkeypatch):
    def queue(mean):
        return jq.Queue(arrival=jq.Exponential(mean=0.4), service=jq.Exponential(mean=mean), customers=12, servers=2)

    def run():
        return jq.derivatives(queue, 0.7, jq.Average("wait"), paths=5000).mean

    with_tricks = run()
    monkeypatch.setenv("JAXQUEUE_CPU_TRICKS", "0")
    chex.assert_trees_all_close(run(), with_tricks, rtol=1e-4)
