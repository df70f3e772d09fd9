"""A source of either protocol that can be read by several processes at once."""

import json

from airbyte import reference


def whole(last=3, **more):
    return {"last": last, **more}


def incremental(last=4, **more):
    return {"last": last, "incremental": True, **more}


def rows(name, last):
    return [{"id": n, "of": name} for n in range(1, last + 1)]


class StreamsSource:
    def __init__(self, folder, protocol="airbyte"):
        self.folder = folder / protocol
        self.folder.mkdir(parents=True)
        self.use = reference("streams_source.py", self.folder, protocol=protocol)

    def play(self, streams, **world):
        """Sets what streams_source.py has, and forgets earlier reads."""
        for file in self.folder.iterdir():
            file.unlink()
        (self.folder / "world.json").write_text(json.dumps({"streams": streams, **world}))
        return self

    def after(self, *markers):
        """A step that waits for such as `a.began`."""
        return {"do": "await", "paths": [str(self.folder / marker) for marker in markers]}

    def reads(self):
        return list(map(json.loads, (self.folder / "reads").read_text().splitlines()))

    def shares(self):
        """The streams of each read, whose names are single letters."""
        return sorted("".join(read["streams"]) for read in self.reads())
