"""Loads the shop every hour. SHOP_URL, STATE_URL and PIPELINES are in the worker's environment."""

from datetime import UTC, datetime

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

with DAG(
    "shop",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    schedule="@hourly",
    # A run resumes where the last one stopped, so there is nothing to catch up on.
    catchup=False,
    max_active_runs=1,
) as dag:
    BashOperator(task_id="load", bash_command='headrace run "$PIPELINES/shop.yaml"', retries=2)
