import os
import subprocess
import sys

COMMAND = (
    "-m jaxqueue analyze --arrival exponential:mean=1 --service exponential:mean=0.7 --customers 3 --order 1 --json"
)


def test_a_second_run_compiles_no_new_kernel_and_gives_the_same_answer(tmp_path):
    def run():
        environment = {**os.environ, "JAXQUEUE_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, *COMMAND.split()], env=environment, capture_output=True, check=True)
        return done.stdout, sorted(tmp_path.glob("jit_call*"))

    first = run()
    assert first[1]
    assert run() == first
