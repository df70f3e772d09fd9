import unittest

import rows


class RowsTest(unittest.TestCase):
    def test_a_read_resumes_after_its_cursor(self):
        self.assertEqual([page["name"] for page in rows.pages(3, after=1)], [["row 2", "row 3"]])
