"""Progress bars for long work."""

import sys
from typing import Any

PATIENCE = 2.0  # seconds before work counts as long


class _Hidden:
    """Stands in for a bar that nobody sees, and spares the import of tqdm."""

    n = 0.0
    total: float | None = None

    def __enter__(self) -> "_Hidden":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, n: float = 1) -> None:
        self.n += n

    def set_postfix_str(self, *_: Any, **__: Any) -> None:
        pass

    def close(self) -> None:
        pass


def _watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def bar(progress: bool | None, *, total: float | None = None, label: str = "") -> Any:
    """A context manager with tqdm's ``update``, ``set_postfix_str``, ``n`` and ``total``.

    With ``progress=None`` the bar shows only on long work in a terminal or a notebook.
    """
    if not (_watched() if progress is None else progress):
        return _Hidden()
    from tqdm import tqdm

    return tqdm(total=total, desc=label, delay=0 if progress else PATIENCE, leave=bool(progress))
