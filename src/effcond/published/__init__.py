"""The tables of five papers and a book, and each figure in them recomputed.

``python -m effcond.published`` prints printed against computed values. In a test suite::

    @pytest.mark.parametrize("case", ec.published.cases(), ids=str)
    def test_published(case):
        case.check()
"""

from effcond.published.case import Case, Table
from effcond.published.catalog import cases, tables
from effcond.published.laboratory import measurements

__all__ = ["Case", "Table", "cases", "measurements", "tables"]
