"""The progress bar, on standard error."""

import time
from typing import Any

# Seconds before the bar appears, so that a quick search leaves the terminal clean.
DELAY = 0.5


class ProgressBar:
    """Shows the current stage of a search, and how much of it is done."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._bar: Any = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._bar is None:
            if time.monotonic() - self._start < DELAY:
                return
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
            self._bar = tqdm(desc=stage, total=total, leave=False, bar_format=layout, miniters=0)
        self._bar.set_description_str(stage, refresh=False)
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        """Clear the bar."""
        if self._bar is not None:
            self._bar.close()
