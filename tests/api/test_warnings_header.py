import json

from evenhand.api.routes.warnings_header import MOST_BYTES, warnings_header
from evenhand.core.notices import notice

NOTE = notice("missing", "1 record had no score.")
SERIOUS = notice("feature-absent", "No record has 'hours'.")


def parsed(notices):
    header = warnings_header(notices)
    assert len(header.encode("ascii")) <= MOST_BYTES
    return json.loads(header)


def test_a_few_warnings_stay_whole_with_the_serious_first():
    assert parsed([NOTE, SERIOUS]) == [SERIOUS, NOTE]


def test_repeats_of_a_code_are_counted_and_crowd_out_no_other_code():
    repeats = [notice("feature-out-of-range", f"Feature {n} is far out.") for n in range(64)]
    first, *kept, last = parsed([*repeats, NOTE, SERIOUS])
    assert first == SERIOUS
    assert NOTE in kept
    assert last["code"] == "warnings-shortened"
    assert f"{len(repeats) - (len(kept) - 1)} warnings with the same codes" in last["detail"]


def test_long_details_are_cut_and_notes_before_serious_ones():
    # Each of these characters takes twelve bytes in JSON.
    notes = [notice(f"a-note-with-a-long-code-{n}", "😀" * 500) for n in range(20)]
    first, *kept, last = parsed([*notes, SERIOUS])
    assert first == SERIOUS
    assert [warning["code"] for warning in kept] == [warning["code"] for warning in notes]
    assert all(warning["detail"].endswith("…") for warning in kept)
    assert last["code"] == "warnings-shortened"
