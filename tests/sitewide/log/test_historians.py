"""The forms in which historians export: long rows, a time for each tag, quality flags and rows of units."""

import pytest

import ipsc
from ipsc.sheets import log_blocks
from tests.sitewide.log.logs import CLEAN, HEADER, LINES, hourly, solved

TAGS = HEADER.split(",")[1:]
SAMPLES = [(line.split(",")[0], *pair) for line in LINES for pair in zip(TAGS, line.split(",")[1:], strict=True)]
ONE = {"utilities": {"u": {"areas": ["A1"], "fails_when": "steam < 35"}}}
TWO = {"utilities": {**ONE["utilities"], "v": {"areas": ["A1"], "fails_when": "air < 3"}}}


def long(header, row, samples=SAMPLES):
    return "\n".join([header, *(row.format(time=time, tag=tag, value=value) for time, tag, value in samples)])


def pairs(heading):
    rows = [",".join(f"{line[:16]},{value}" for value in line.split(",")[1:]) for line in LINES]
    return "\n".join([",".join(f"{heading.format(tag)},{tag}" for tag in TAGS), *rows])


FORMS = {
    "long": (long("DateTime,TagName,Value,Quality", "{time},{tag},{value},Good"), {}),
    "long, tag by tag": (long("tag,time,value", "{tag},{time},{value}", sorted(SAMPLES, key=lambda s: s[1])), {}),
    "wincc": (
        long('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', '"{tag}";"{time}";{value},0;1;45369250000,0')
        + '\n"$RT_OFF$";"2024-03-18 16:00";0;2;45369250000,0',
        {},
    ),
    "long, in other words": (
        long("Zeit;Messstelle;Messwert", "{time};{tag};{value}").replace("steam", "PI-101.PV"),
        {"log__columns": {"tag": "Messstelle", "value": "Messwert", "steam": "PI-101.PV"}},
    ),
    "pairs": (pairs("{} Time"), {}),
    "pairs with a total": (pairs("Time {}") + "\nTotal" + ",1," * 4 + ",1", {}),
    "pairs of one heading": (pairs("Timestamp"), {}),
    "another heading": (CLEAN.replace("time", "Zeitstempel"), {}),
    "date and time": (hourly("%d.%m.%Y,%H:%M").replace("time", "Date,Time"), {}),
    "rows of units": (
        CLEAN.replace(HEADER, f"{HEADER}\n,bar,gpm,W,ft3,scfm\nDescription,a,b,c,d,e\ndd.mm,,1,x,y,z"),
        {},
    ),
}


@pytest.fixture(params=["by cell", "in blocks"], autouse=True)
def either_reading(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(log_blocks, "SMALL_FILE_BYTES", 0)
        monkeypatch.setattr(log_blocks, "BLOCK_CHARACTERS", 600)


def minutes(result, utility="u"):
    (row,) = [row for row in result.rows["times"] if (row["name"], row["measure"]) == (utility, "own")]
    return pytest.approx([60 * row["working"], 60 * row["failed"], 60 * row["missing"]])


@pytest.mark.parametrize(("content", "settings"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_result_of_the_wide_log(tmp_path, content, settings):
    assert solved(tmp_path, content, **settings).rows["times"] == ipsc.solve("utility-log").rows["times"]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "settings"),
    [
        ("steam quality", "Good", "Bad", {}),
        ("Steam.Status", "Good (Non-Specific)", "I/O Timeout", {}),
        ("Quality", "192", "24", {}),
        ("steam_q", "", "Uncertain", {}),
        ("Validity", "1", "2", {}),
        ("Quality", "0", "1", {"log__good_quality": [0]}),
    ],
)
def test_a_flagged_sample_is_missing(tmp_path, heading, good, bad, settings):
    content = f"time,steam,{heading}\n0,41,{good}\n1,0,{bad}\n2,0,{bad}\n3,30,{good}\n"
    result = solved(tmp_path, content, **ONE, **settings)
    assert minutes(result) == [60, 60, 120]
    assert f"count as missing: {bad}" in " ".join(result.notes)


def test_flags_that_cannot_be_told_are_noted_and_belong_to_one_signal(tmp_path):
    result = solved(tmp_path, "time,steam,steam status,air,air quality\n0,41,0,6,Bad\n1,0,1,6,Good\n", **TWO)
    assert (minutes(result), minutes(result, "v")) == ([60, 60, 0], [60, 0, 60])
    assert "good_quality" in " ".join(result.notes)


def test_each_tag_keeps_its_own_times(tmp_path):
    day = "2024-03-18 "
    steam = [("06:00", 41), ("07:00", 33), ("08:00", 40), ("09:00", 40)]
    air = [("06:00", 6), ("09:00", 0), ("09:05", 6), ("09:30", 6), ("09:50", 6)]
    rows = [f"{day}{a},{b},{day}{c},{d}" for (a, b), (c, d) in zip(steam, air, strict=False)] + [f",,{day}09:50,6"]
    in_pairs = "\n".join(["steam Time,steam,air Time,air", *rows])
    samples = [(day + time, tag, value) for tag, own in (("steam", steam), ("air", air)) for time, value in own]
    for content in (in_pairs, long("time,tag,value", "{time},{tag},{value}", samples)):
        on_change = solved(tmp_path, content, **TWO, log__max_gap=4)
        assert (minutes(on_change), minutes(on_change, "v")) == ([195, 60, 0], [250, 5, 0])
        assert minutes(solved(tmp_path, content, **TWO), "v") == [95, 5, 155]


def test_tags_that_are_sampled_a_moment_apart_have_no_gaps(tmp_path):
    tags = ["steam", "air", "a", "b", "c", "d"]
    samples = [(f"2024-03-18 06:{at:02}:0{late}", tag, 40) for at in range(10) for late, tag in enumerate(tags)]
    utilities = {tag: {"areas": ["A1"], "fails_when": f"{tag} < 3"} for tag in tags}
    result = solved(tmp_path, long("time,tag,value", "{time},{tag},{value}", samples), utilities=utilities)
    assert result.metrics["missing_time"] == pytest.approx(5 / 3600)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (FORMS["long"][0].replace("steam", "stream"), "has no tag 'steam'; did you mean 'stream'"),
        (long("Zeit;Messstelle;Messwert", "{time};{tag};{value}"), "tag = "),
        ("from,to,steam\n2024-03-18,2024-03-19,4\n2024-03-19,2024-03-20,4\n", r"several columns of dates \(from, to\)"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, content, words):
    with pytest.raises(ipsc.InputError, match=words):
        solved(tmp_path, content, **ONE)


def test_own_times_may_be_plain_numbers(tmp_path):
    content = "air Time,air,steam Time,steam\n0,6,0,41\n1,6,0.5,0\n2,6,1,41\n"
    assert minutes(solved(tmp_path, content, **ONE, log__time="air Time")) == [60, 30, 0]


def test_an_alarm_is_no_quality_flag(tmp_path):
    result = solved(tmp_path, "time,steam,steam status\n0,41,OK\n1,20,LOW\n", **ONE)
    assert minutes(result) == [60, 60, 0]
    assert "not used" in " ".join(result.notes)
