"""How commands are stopped."""

import signal


def treat_as_ctrl_c(*numbers: signal.Signals) -> None:
    """Pass these signals on as SIGINT, which `asyncio.run` turns into a cancellation.

    A KeyboardInterrupt raised by the handler itself could land in any task of a client library,
    and leave the rest waiting for it.
    """
    for number in numbers:
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
