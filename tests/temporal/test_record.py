"""What a `Record` says of tables that it cannot take."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

import skfem_fk as fk

DAYS = np.array(["2024-01-01", "2024-01-03"], "datetime64[D]")


class Column:
    """Like a column of pandas, it turns into an array of objects."""

    def __array__(self, dtype=None, copy=None):
        return np.array([datetime(2024, 1, 1), datetime(2024, 1, 3)], dtype)


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        list(DAYS),
        DAYS.astype("datetime64[ns]"),
        DAYS - DAYS[0],
        [date(2024, 1, 1), date(2024, 1, 3)],
        [timedelta(0), timedelta(days=2)],
        Column(),
    ],
)
def test_the_remedy_for_dates_works(times):
    with pytest.raises(TypeError, match=r"times holds (dates|durations)") as caught:
        fk.Record(times, [1, 2])
    exec(str(caught.value).partition("convert them: ")[2], names := {"np": np, "times": times})
    assert fk.Record(names["times"], [1, 2]).times.tolist() == [0, 48]


def test_other_things_are_not_called_dates():
    with pytest.raises(TypeError, match="times must consist of real numbers"):
        fk.Record([0, None], [1, 2])


@pytest.mark.parametrize("gap", [[0, np.nan, 2], np.ma.masked_equal([0, 1, 2], 1)])
def test_a_gap_is_named_by_its_position(gap):
    with pytest.raises(ValueError, match=r"times .* index \[1\]"):
        fk.Record(gap, [1, 2, 3])
    with pytest.raises(ValueError, match=r"values .* index \[1\]"):
        fk.Record([1, 2, 3], gap)
