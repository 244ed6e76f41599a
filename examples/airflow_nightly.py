"""An Airflow 3 DAG that fits the first day's data, and then updates that model each night."""

from datetime import UTC, datetime, timedelta

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG
from airflow.timetables.interval import CronDataIntervalTimetable

FIRST_DAY = datetime(2026, 1, 1, tzinfo=UTC)
# A run starts once its day has ended. A plain "@daily" would stand for the day that has just begun.
AFTER_EACH_DAY = CronDataIntervalTimetable("@daily", timezone="UTC")

# Exit codes 2 and 3 mean bad arguments and bad data, which no retry mends. Airflow retries every
# failure, but that is harmless: the job is quick to refuse, and a finished run is left alone.
# With a decay of 0.98, a day has half of its weight left after five weeks.
SUBMIT = """
if [ -z "$PREVIOUS" ]; then
    set -- fit "$INPUT" --k 12 --standardize
else
    set -- update "$INPUT" --model "$PREVIOUS" --decay 0.98
fi
spark-submit --py-files "$KMPP_DIST/kmpp_spark.zip" "$KMPP_DIST/kmpp_job.py" "$@" --output "$OUTPUT"
"""

with DAG(
    "customer_segments", start_date=FIRST_DAY, schedule=AFTER_EACH_DAY, max_active_runs=1
) as dag:
    BashOperator(
        task_id="cluster",
        bash_command=SUBMIT,
        env={
            "KMPP_DIST": "/opt/kmpp/dist",
            "INPUT": "/warehouse/customers/day={{ data_interval_start | ds }}",
            "OUTPUT": "/warehouse/segments/{{ data_interval_start | ds }}",
            "PREVIOUS": "{% if prev_data_interval_start_success %}"
            "/warehouse/segments/{{ prev_data_interval_start_success | ds }}{% endif %}",
        },
        append_env=True,
        # Each day's model comes from the last, so days must run in order.
        depends_on_past=True,
        retries=3,
        retry_delay=timedelta(minutes=5),
        execution_timeout=timedelta(hours=2),
    )
