"""Answer pickled calls (module, function, arguments) with (error, result), until the input ends."""

import os
import pickle
from importlib import import_module


def serve() -> None:
    calls, replies = open(0, "rb"), open(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not mix with the replies
    while calls.peek(1):
        module, function, arguments = pickle.load(calls)
        reply: tuple[Exception | None, object]
        try:
            reply = None, getattr(import_module(module), function)(*arguments)
        except ImportError as error:
            reply = ImportError(str(error)), None
        except Exception as error:
            reply = ValueError(str(error) or type(error).__name__), None
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


if __name__ == "__main__":
    serve()
