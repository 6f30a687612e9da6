"""Compressed files, and forms that are only named."""

import bz2
import gzip
import lzma
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.readers import base
from tests.readers import samples

zstd = base.library(
  "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", ""
)


def zipped(*contents):
  def save(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
      for i, data in enumerate(contents):
        archive.writestr(f"{i}.csv", data)

  return samples.saved(save)


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zstd.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files(read, pack):
  data = pack(samples.CLEAN.encode())
  np.testing.assert_array_equal(read(data).payoff_tables, [samples.RATES])
  with pytest.raises(ValueError, match="not a whole"):
    read(data[:-9])


@pytest.mark.parametrize("suffix", ["tar", "tar.gz"])
def test_tar_archives(tmp_path, suffix):
  path = tmp_path / f"rates.csv.{suffix}"
  pd.DataFrame(samples.RATES).to_csv(path)
  np.testing.assert_array_equal(
    ap.read_results(path).payoff_tables, [samples.RATES]
  )


@pytest.mark.slow
@pytest.mark.parametrize("pack", PACKERS)
def test_unpacking_stops_at_the_limit(read, pack, monkeypatch):
  data = pack(b"0" * 30 * 10**6)
  monkeypatch.setattr(base, "MAX_TEXT_BYTES", 10**6)
  tracemalloc.start()
  try:
    with pytest.raises(ap.MemoryLimitError, match="limit of 1 MB"):
      read(data)
    assert tracemalloc.get_traced_memory()[1] < 2e7
  finally:
    tracemalloc.stop()


@pytest.mark.parametrize(
  "contents, message",
  [
    (zipped("a", "b"), "archive of 2 files"),
    ((samples.FILES / "pointer.csv").read_text(), "git lfs pull"),
    ("/annex/objects/SHA256E-s512--ab.csv\n", "git annex get"),
    ("outs:\n- md5: ab\n  size: 512\n", "dvc pull"),
    ("results.csv\nsize 512\n", "no table"),
    ("<!DOCTYPE html><html><p>Sign in</p></html>", "web page"),
    (samples.saved(pd.DataFrame({"a": [1]}).to_feather), "Feather.*CSV"),
    ("%PDF-1.7", "PDF"),
    ('EFG 2 R "" { "a" "b" }', "game tree.*nfg"),
  ],
)
def test_other_forms_are_named(read, contents, message):
  with pytest.raises(ValueError, match=message):
    read(contents)


def test_a_missing_library_names_the_extra(monkeypatch):
  monkeypatch.setitem(sys.modules, "pyarrow", None)
  with pytest.raises(ValueError, match=r"Parquet.*alphapsro\[files\]"):
    ap.read_results(samples.FILES / "table.parquet")
