import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from skfkrig._core.silence import silenced
from skfkrig._inputs.checks import warn


def test_only_the_named_warnings_are_silenced():
    with silenced(UserWarning, "weak"):
        warnings.warn("weak fit", UserWarning, stacklevel=1)
        for other in (UserWarning("bad run"), RuntimeWarning("weak fit")):
            with pytest.raises(type(other)):
                warn(other)


def test_overlapping_threads_silence_no_other_and_leave_the_filters_as_they_were():
    before = list(warnings.filters)
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        early, late = silenced(), silenced()
        first.submit(early.__enter__).result()
        second.submit(late.__enter__).result()
        with pytest.raises(UserWarning):
            warnings.warn("in a third thread", stacklevel=1)
        first.submit(early.__exit__, None, None, None).result()
        second.submit(warnings.warn, "still silenced").result()
        second.submit(late.__exit__, None, None, None).result()
    assert warnings.filters == before


def test_the_packages_own_warnings_stay_silenced_without_the_filter():
    with silenced(), warnings.catch_warnings(action="error"):
        warn(UserWarning("about rows that the user never gave"))
        with pytest.raises(UserWarning):
            warnings.warn("from elsewhere", stacklevel=1)
