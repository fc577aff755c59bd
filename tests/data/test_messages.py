"""How the readers' errors and notes name options, and what they leave as it is."""

import pandas as pd
import pytest

from flexgym.data.readers.options import SeriesOptions
from flexgym.data.readers.series import read_series
from flexgym.data.sources import profile
from flexgym.errors import InputError
from flexgym.support.notes import Severity, Topic

HOURS = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")


def test_an_option_is_a_key_for_a_task_and_a_flag_for_the_command():
    table = pd.concat([pd.DataFrame({"time": HOURS, "meter": name, "kW": 1.0}) for name in "ab"], ignore_index=True)
    with pytest.raises(InputError, match=r"with load\.where\.meter=VALUE \(one of a, b\)"):
        profile("load", table)
    with pytest.raises(InputError, match=r"with --where meter=VALUE \(one of a, b\)"):
        read_series(table, SeriesOptions())


def test_a_users_own_words_are_not_taken_for_an_option():
    table = pd.DataFrame({"time": HOURS, "roof --east (kW)": 1.0, "roof --west (kW)": 2.0})
    with pytest.raises(InputError, match=r"supply\.column: 'roof --east \(kW\)', 'roof --west \(kW\)'"):
        profile("supply", table)
    assert profile("supply", {"file": table, "column": "east"}).label.startswith("'roof --east (kW)' of")


@pytest.mark.parametrize(("stamps", "severity"), [(None, Severity.WARNING), ("end", Severity.INFO)])
def test_a_guess_that_moves_the_times_is_a_warning(stamps, severity):
    table = pd.DataFrame({"end": HOURS, "kW": 1.0})
    series = read_series(table, SeriesOptions(stamps=stamps))
    assert [(note.topic, note.severity) for note in series.notes] == [(Topic.DATA, severity)]
    assert [type(note) for note in series.summary()["notes"]] == [str]
    assert profile("load", {"file": table, "stamps": stamps}).label.severity is severity
