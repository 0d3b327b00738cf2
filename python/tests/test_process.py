"""Threads, signals and pipes."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import altomo

ENDLESS = {"realisations": 10_000_000, "arrays": False, "threads": 1}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


class Enough(Exception):
    pass


def test_progress_comes_on_the_calling_thread_and_may_cancel(tmp_path):
    heard = []

    def watch(task, done, total):
        heard.append((task, total, threading.current_thread()))
        if task == "realisations":
            raise Enough

    with pytest.raises(Enough):
        altomo.simulate("canary", progress=watch, out=tmp_path, **ENDLESS)
    assert heard[-1] == ("realisations", ENDLESS["realisations"], threading.current_thread())
    assert not list(tmp_path.iterdir())


def test_other_threads_run_meanwhile_and_ctrl_c_stops_the_work(capsys):
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        signal.raise_signal(signal.SIGINT)

    # A shell ignores the signal for what it runs in the background, and Python then does so too.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1.5, interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            altomo.simulate("canary", progress=True, **ENDLESS)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert time.monotonic() - sent[0] < 2
    assert "realisations" in capsys.readouterr().err


@posix_only
def test_ctrl_c_ends_a_followed_night_with_its_result(slopes_file):
    words = ["run", "canary", "--layers=1", "--window=600", f"--follow={slopes_file.parent}"]
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        [sys.executable, "-m", "altomo", *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    signal.signal(signal.SIGINT, earlier)
    try:
        assert "frame 0" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        table, remarks = process.communicate(timeout=30)
        assert "window" in table
        assert "Traceback" not in remarks
        assert process.returncode == 0
    finally:
        process.kill()


def test_a_closed_pipe_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "altomo", "init", "kapa"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_bad_input_exits_with_two():
    done = subprocess.run(
        [sys.executable, "-m", "altomo", "budget", "absent"], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: absent")
