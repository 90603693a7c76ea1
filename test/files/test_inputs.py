"""What holds between a team's sources."""

import pytest

from coop_loc.errors import InputError
from coop_loc.files.inputs import read_inputs
from coop_loc.settings.team import Team


@pytest.fixture
def read(tmp_path):
    def table(name, header, rows):
        (tmp_path / name).write_text("\n".join([header, *rows, ""]))
        return str(tmp_path / name)

    def read_team(ranges=None, sources=(), late_s=0, yaw=0):
        agents = {}
        for name, start_s in (("alice", 0), ("bob", late_s), ("carol", 0)):
            rows = [f"{start_s + t},{t},0,0" for t in range(1, 12)]
            agents[name] = {
                "start": {"yaw": yaw},
                "points": {"base": {"odometry": table(f"{name}.csv", "t,x,y,yaw", rows)}},
            }
        sources = [*sources, *([table("ranges.csv", "t,from,to,range", ranges)] if ranges else [])]
        team = Team.model_validate(
            {"agents": agents, "ranging": {"sources": sources} if sources else {}}
        )
        notices = []
        return len(list(read_inputs(team, None, notices.append))), notices

    return read_team


def test_default_range_topic_is_not_missed(read):
    assert read() == (33, [])


def test_named_range_topic_needs_a_bag_or_a_file_beside_it(read):
    with pytest.raises(InputError, match=r"/ranges is a topic.*--bag"):
        read(sources=["/ranges"])
    count, (notice,) = read(["1,alice,bob,3"], ["/ranges"])
    assert count == 34
    assert "/ranges" in notice


def test_missing_file_gets_a_suggestion(read, tmp_path):
    with pytest.raises(InputError, match=r"no such file.*did you mean ranges.csv"):
        read(["1,alice,bob,3"], [str(tmp_path / "range.csv")])


def test_unknown_radios_are_named(read):
    _, notices = read(["1,alice,Bob,3", "2,alice,Bob,3"])
    assert notices == ["2 ranges name 'Bob', which is no agent or anchor; did you mean bob?"]


def test_agent_on_another_clock_is_named_and_stops_nobody(read):
    count, (notice,) = read(late_s=3 * 86400)
    assert count == 33
    assert "bob.csv: its clock is 3.0 days ahead" in notice
    assert "clock_offset: -259200.000" in notice


def test_milliseconds_are_not_taken_for_seconds(read):
    with pytest.raises(InputError, match=r"ranges.csv: lasts.*time_unit"):
        read([f"{20 * i},alice,bob,3" for i in range(500)])


def test_a_start_in_degrees_is_pointed_out(read):
    assert read(yaw=90)[1][0] == "the start yaw of alice is 90 rad; 90 degrees would be 1.5708"
