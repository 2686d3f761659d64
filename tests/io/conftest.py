import contextlib
import warnings

import pytest

import effcond as ec


@pytest.fixture(autouse=True)
def _quiet(capfd):
    """Reading and writing print nothing, and warn only where a test expects it."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def cuts():
    """Cut a file short at many places; yield what is read without an error that names it."""

    def attempts(path, read, count=25):
        whole = path.read_bytes()
        for size in range(0, len(whole), max(1, len(whole) // count)):
            path.write_bytes(whole[:size])
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    found = read(path)
            except ec.InputError as error:
                assert path.name in str(error)
            else:
                yield found
        path.write_bytes(whole)

    return attempts


@pytest.fixture
def muted(capfd):
    """A block whose printing, such as meshio's while it writes a sample, does not count."""

    @contextlib.contextmanager
    def block():
        yield
        capfd.readouterr()

    return block
