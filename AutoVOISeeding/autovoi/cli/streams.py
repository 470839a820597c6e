"""Standard output and error. A reader that has gone, as `head` does, must not cost the results."""

import os
from contextlib import suppress
from typing import TextIO


def write(text: str, stream: TextIO | None) -> OSError | None:
    """Returns what went wrong, if anything. The stream then takes all later text and drops it."""
    if stream is None:
        return None
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None
