import io
import threading

from femkde.base.steps import counting, step
from femkde.cli import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.shown = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "reading 50%" in text:
            self.shown.set()
        return super().write(text)


def test_a_terminal_shows_the_step_and_is_left_clean(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "QUIET", 0)
    with progress.showing_steps(False), step("reading"):
        assert [item or terminal.shown.wait(30) for item in counting([True, False])] == [True, True]
    assert terminal.getvalue().split("\r")[-2].isspace()
