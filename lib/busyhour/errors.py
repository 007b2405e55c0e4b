"""The errors that a caller may want to catch."""


class NotApplicable(ValueError):
    """A method does not fit the system. The message says why, and what does fit.

    Examples
    --------
    >>> queue = bh.Queue(1, bh.Deterministic(1), servers=2, waiting_room=0)
    >>> try:
    ...     bh.exact(queue, [1.0])
    ... except bh.NotApplicable as refusal:
    ...     print(str(refusal).split(",")[0])
    exact needs exponential or phase-type service
    """


class MissingMeasure(NotApplicable, AttributeError):
    """A result lacks a measure. It is an AttributeError too, so `hasattr` works."""
