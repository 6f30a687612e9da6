"""Damaged, ambiguous and oversized files get a message."""

import re
import tracemalloc
import zipfile

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest

import open_spiel_alphapsro as ap
from tests.readers import samples


@pytest.mark.parametrize(
  "contents, message, options, cell",
  [
    (
      "a;b;1,250\nb;a;2\n",
      "Line 1.*decimals or thousands",
      {"decimal": "."},
      1250,
    ),
    ("a;b;1,250\nb;a;2\n", "--decimal", {"decimal": ","}, 1.25),
    (
      "a,b,0.3\na,c,0.4\nb,c,0.1\n",
      "3 of the pairs.*--payoff_sum",
      {"payoff_sum": 0},
      0.3,
    ),
    ("p1,p2,winner\na,b,a\na,b,\n", "Line 3.*--draw", {"draw": ""}, 0.75),
    (
      "表,b,3\nb,表,1\n".encode("cp932").replace(b"b", b"\x81\x8f"),
      "--encoding",
      {"encoding": "cp932"},
      3,
    ),
  ],
)
def test_an_ambiguity_names_its_flag(read, contents, message, options, cell):
  with pytest.raises(ValueError, match=message):
    read(contents)
  assert read(contents, **options).payoff_tables[0][0, 1] == cell


@pytest.mark.parametrize(
  "contents, message",
  [
    ("", "empty"),
    (samples.CLEAN.replace("0.125", "abc"), "Line 3: 'abc'"),
    (samples.CLEAN.replace("0.125", "1e999"), "Line 3"),
    (samples.CLEAN.replace("0.125", "1_0"), "Line 3"),
    (samples.CLEAN.replace("0.125", "0.125,7"), "Line 3 has 4 numbers"),
    (samples.CLEAN.replace("\nBob", "\nRob"), "Line 1 has no column for 'Rob'"),
    (samples.CLEAN.replace("\nBob", "\nAnn"), "Line 3.*'Ann' stands twice"),
    (
      samples.CLEAN.replace("0.125", "40%").replace("0.875", "60"),
      "Line 4.*lacks the %",
    ),
    (
      samples.german(samples.CLEAN).replace("0,125", "0.125"),
      "Line 3 has a decimal point",
    ),
    (samples.BARE.replace(",0.125", ""), "Line 2 has 2 numbers"),
    ("A B C\nA - 10% 20%\nB - 30%\nC -\n", "Line 3 has 2 numbers"),
    (samples.lines(samples.RECORDS) + "Ann,Bob\n", "Line 7 lacks a payoff"),
    (samples.lines(samples.RECORDS) + "Ann,Bob,0,5\n", "Line 7 has 4 cells"),
    ("a,b,winner\nx,y,x\nx,z,y\n", "Line 3: the outcome 'y'"),
    ("a,b,winner\nx,y,1\nx,y,0\n", "Line 3: the outcome '0'"),
    ('{"payoffs": [[0, 1],\n[1, 0]', "Line 2 is not valid JSON"),
    ('{"a": {"b": 1, "b": 2}}', "'b' stands twice"),
    ("[" * 100_000, "nested too deeply"),
    ('NFG 1 R "" { "a" "b" } { 1 2 }\n1 2 3', "Line 2: expected a payoff"),
    ('NFG 1 R "" { "a" "b" } { 1 1 } 1 1/0', "expected a payoff"),
    ('NFG 1 R "" { "a" "b" } { 1 1 } 1 2 3', "no more than 1"),
    ('NFG 1 R "" { "a" "b" } { 1 1 } { { "" 1 2 } } 2', "up to 1"),
    (samples.saved(np.save, np.array([[{}]], object)), "pickled"),
    (samples.saved(np.savez, a=np.array([[{}]], object)), "pickled"),
    (samples.saved(np.save, np.ones((2, 3))), "square"),
    (b"\x80\x04\x95\x05\x00\x00\x00\x00\x00\x00\x00K\x01.", "pickle"),
  ],
)
def test_bad_files_name_the_cause(read, contents, message):
  with pytest.raises(ValueError, match=message):
    read(contents)


def huge_archive():
  data = bytearray(samples.saved(np.savez_compressed, a=samples.RATES))
  entry = data.rindex(zipfile.stringCentralDir)
  data[entry + 24 : entry + 28] = (4 * 10**9).to_bytes(4, "little")
  return bytes(data)


@pytest.mark.parametrize(
  "contents, message",
  [
    ('NFG 1 R "" { "a" "b" } { 1000000 1000000 } 1', "limit"),
    ('NFG 1 R "" { "a" "b" } { 7000 7000 } 1', "end of the file"),
    (
      samples.saved(np.save, samples.RATES).replace(
        b"(3, 3), }" + b" " * 10, b"(900000, 900000), }"
      ),
      "declares",
    ),
    (huge_archive(), "limit"),
    (
      samples.lines(
        [[*(f"{c}{i}" for c in "stuvwxyz"), *[1] * 8] for i in range(100)]
      ),
      "limit",
    ),
    (
      samples.lines([[f"a{i}", f"b{i}", 1] for i in range(4000)]),
      "31,992,000 pairs never met",
    ),
  ],
)
def test_a_tiny_file_cannot_claim_a_huge_game(read, contents, message):
  tracemalloc.start()
  try:
    with pytest.raises(ValueError, match=message):
      read(contents)
    assert tracemalloc.get_traced_memory()[1] < 2e7
  finally:
    tracemalloc.stop()


SEEDS = [
  c.encode() if isinstance(c, str) else c for c in samples.NAMED.values()
]
SEEDS += [path.read_bytes() for path in sorted(samples.SAMPLES.iterdir())] + [
  samples.saved(np.save, samples.RATES)
]
SEEDS += [
  path.read_bytes()
  for path in sorted(samples.FILES.iterdir())
  if path.stat().st_size < 4000
]
PIECES = [
  piece.encode()
  for piece in [
    *",;\t\n \"'()[]{}%-./:#|0919e",
    "",
    "null",
    "nan",
    "draw",
    "1e999",
    "²",
    "\\",
  ]
]
EDITS = st.lists(
  st.tuples(
    st.floats(0, 1),
    st.integers(0, 30),
    st.sampled_from(PIECES) | st.binary(max_size=3),
  ),
  max_size=4,
)


@pytest.mark.slow
@hypothesis.settings(max_examples=25 * hypothesis.settings().max_examples)
@hypothesis.given(
  data=st.sampled_from(SEEDS),
  edits=EDITS,
  options=st.sampled_from(
    [
      {},
      {"missing": "drop"},
      {"missing": "draw", "payoff_sum": 1},
      {"layout": "table"},
      {"layout": "records"},
      {"layout": "tasks"},
      {"wins": True, "skip_unplayed": True},
      {"winner": 3},
      {"payoffs": [3]},
    ]
  ),
)
def test_damaged_files_give_a_game_or_a_message(read, data, edits, options):
  for place, length, piece in edits:
    start = int(place * len(data))
    data = data[:start] + piece + data[start + length :]
  try:
    results = read(data, **options)
  except ValueError as error:
    # Only messages of our own: NumPy's and Python's start in lower case.
    assert re.search(r"results: ([A-Z0-9]|it )", str(error)), error
  else:
    shape = tuple(map(len, results.labels))
    assert tuple(map(len, ap.rank(results.payoff_tables).marginals)) == shape
