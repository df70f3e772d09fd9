import unittest

import pyarrow as pa
from functions import MyFunctions


class FunctionsTest(unittest.TestCase):
    def test_null_stays_null(self):
        doubled = MyFunctions().invoke("double_value", pa.record_batch({"arg_0": [4, None]}))
        self.assertEqual(doubled.to_pylist(), [8, None])
