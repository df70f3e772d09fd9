import unittest

from connector import MyConnector


class ConnectorTest(unittest.TestCase):
    def test_count_sets_the_rows(self):
        (location,) = MyConnector().discover([])
        rows = MyConnector().data(location, count="2")
        self.assertEqual(rows["name"].to_pylist(), ["row 1", "row 2"])
