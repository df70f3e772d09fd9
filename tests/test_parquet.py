"""What only the Parquet destination does."""

import json

import pyarrow.parquet as pq
from airbyte import raw, record, records, stream


def test_replace_keeps_the_folders_mode_and_the_users_own_files(load, lake):
    load(lake, [stream()], records(1))
    (lake.path / "items" / "README").write_text("mine")
    (lake.path / "items").chmod(0o750)
    load(lake, [stream()], records(2))
    assert lake.values() == [2]
    assert (lake.path / "items" / "README").read_text() == "mine"
    assert (lake.path / "items").stat().st_mode & 0o777 == 0o750


def test_replace_refuses_to_delete_parquet_that_it_did_not_write(load, lake):
    theirs = lake.path / "items" / "precious.parquet"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("theirs")
    assert "precious.parquet" in load(lake, [stream()], records(1), code=1)["error"]["message"]
    assert list(theirs.parent.iterdir()) == [theirs]


def test_the_codec_can_be_chosen(load, lake):
    load(lake, [stream()], records(1), "-d", "compression=zstd")
    assert pq.read_metadata(lake.files()[0]).row_group(0).column(0).compression == "ZSTD"


def test_upsert_is_refused_before_anything_is_written(load, lake):
    summary = load(lake, [stream(key=["id"])], records(1), "--write-mode", "upsert", code=2)
    assert "cannot upsert" in summary["error"]["message"]
    assert not lake.path.exists()


def test_many_interleaved_streams_get_one_file_each(headrace, source, lake):
    names = [f"s{n}" for n in range(40)]
    round_trip = "".join(
        json.dumps(record({"id": n, "pad": "x" * 99}, s)) + "\n" for n, s in enumerate(names)
    )
    source.play([stream(name) for name in names], [raw(round_trip, times=6000)])
    headrace("run", headrace.pipeline(source, lake, resources={"max_memory": "64mb"}))
    for n, name in enumerate(names):
        assert (len(lake.files(name)), lake.values(name)) == (1, [n] * 6000)
