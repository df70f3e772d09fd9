from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from headrace_sdk import Function


class MyFunctions(Function):
    def functions(self) -> list[dict[str, Any]]:
        types = {"input_types": ["Int64"], "return_type": "Int64"}
        return [
            {"name": "double_value", **types, "kind": "scalar"},
            {"name": "sum_values", **types, "kind": "aggregate"},
        ]

    def invoke(self, name: str, batch: Any) -> Any:
        return pc.multiply_checked(batch.column(0), 2)

    def create_state(self, name: str) -> int:
        return 0

    def accumulate(self, name: str, state: int, batch: Any) -> int:
        for value in batch.column(0).drop_null().to_pylist():
            state = self.merge(name, state, value)
        return state

    def merge(self, name: str, state1: int, state2: int) -> int:
        if not -(2**63) <= state1 + state2 < 2**63:
            raise OverflowError("overflow")
        return state1 + state2

    def evaluate(self, name: str, state: int) -> Any:
        return pa.scalar(state, pa.int64())
