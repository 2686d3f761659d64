"""Every table and case, in one list."""

from __future__ import annotations

from effcond.published import chapter, grove, kolodziej, kushch, machado, mierzwiczak
from effcond.published.case import Case, Table


def tables() -> list[Table]:
    """The published tables, whole.

    Examples
    --------
    >>> tables()[0].records()[0]["conductivity"]
    '77.117'
    """
    sources = (chapter, kolodziej, mierzwiczak, machado, grove, kushch)
    return [table for source in sources for table in source.TABLES]


def cases() -> list[Case]:
    """Every published figure that the library recomputes. Nothing is solved until asked.

    Those that it confirms have ``reproduced``. The others are held to a reference value alone.

    Examples
    --------
    >>> case = cases()[0]
    >>> case.printed, round(case.compute(), 4), case.check()
    (77.117, 77.1175, True)
    """
    return [case for table in tables() for case in table.cases()]
