"""How a run tells someone what it is doing."""


class Listener:
    """Hears nothing. A subclass overrides what it wants to show. ``compiling`` may be called from another thread."""

    def waiting(self, workers: list[str]) -> None:
        """These remote workers have yet to join; an empty list when all have."""

    def compiling(self) -> None:
        """Kernels are being compiled."""

    def progress(self, time: int, duration: int) -> None:
        """The run has reached ``time`` (ns)."""

    def warning(self, text: str) -> None:
        pass
