"""A named pipe that notices being opened."""

import os
import threading
from contextlib import contextmanager


class Pipe:
    def __init__(self, path):
        self.path, self.opened = path, False
        os.mkfifo(path)

    def release_readers(self, done):
        """A reader waits for a writer, and opening to write succeeds only if there is a reader."""
        while not done.wait(0.005):
            try:
                descriptor = os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
            except OSError:
                continue
            self.opened = True
            os.close(descriptor)


@contextmanager
def watched_pipe(path):
    pipe, done = Pipe(path), threading.Event()
    thread = threading.Thread(target=pipe.release_readers, args=(done,), daemon=True)
    thread.start()
    try:
        yield pipe
    finally:
        done.set()
        thread.join()
